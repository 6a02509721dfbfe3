"""Every way to the same forecast gives it: predict, backtest, forward, blocks and files."""

import numpy as np
import pytest
import torch
from direct_helpers import ar1, as_data, bands, fit

import tvlds
from tvlds.design.regressors import _KINDS
from tvlds.design.terms import ForecastTerm, base
from tvlds.errors import InputError
from tvlds.forecasting.direct import choices, fitting, preparation

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAMES = ["a", "b", "promo"]


@pytest.fixture(scope="module")
def x():
    rng = np.random.default_rng(0)
    promo = (rng.random((8, 110)) < 0.3) * 1.0
    a = ar1(8, 110) + 5 * promo + 3 * (np.arange(110) % 7 == 0)
    x = np.stack([a, ar1(8, 110, seed=1) - 20, promo], axis=-1)
    x[..., :2][rng.random((8, 110, 2)) < 0.05] = np.nan
    x[3, 93, 0] = 900
    return x


@pytest.fixture(scope="module")
def forecaster(x):
    return tvlds.Forecaster.fit(as_data(x[:, :80], variables=NAMES), 3, 7, inputs="promo")


def until(x, stop, steps=3):
    """The series before `stop`, with the inputs of the next steps."""
    x = x[:, : stop + steps].copy()
    x[:, stop:, :2] = np.nan
    return as_data(x, variables=NAMES)


@pytest.mark.parametrize("stop", [80, 94, 100])
def test_a_backtest_reads_nothing_after_its_origins(x, forecaster, stop):
    data = as_data(x, variables=NAMES)
    tested = forecaster.backtest(data, steps=3).forecasts
    tested, columns = tested[tested["cutoff"] == data.times[stop - 1]], ["mean", "lower", "upper"]
    np.testing.assert_allclose(
        tested[columns], forecaster.predict(until(x, stop), 3)[columns], atol=1e-6
    )


def test_the_module_gives_the_means_with_true_gradients(x, forecaster):
    values, inputs = torch.tensor(x[:, :80, :2]), torch.tensor(x[:, :83, 2:])
    expected = forecaster.predict(until(x, 80), 3)["mean"]
    batch = torch.stack([values, values + 1]).requires_grad_()
    means = forecaster(batch, 3, inputs)
    np.testing.assert_allclose(means[0].detach().ravel(), expected, atol=1e-9)
    gradient, *others = torch.autograd.grad(means[0].sum(), [batch, *forecaster.parameters()])
    assert all(each.isfinite().all() and each.any() for each in others) and not gradient[1].any()
    step = 1e-6 * torch.randn(values.shape, generator=torch.Generator().manual_seed(0)).double()
    with torch.no_grad():
        change = forecaster(values + step, 3, inputs) - forecaster(values - step, 3, inputs)
    assert float(change.sum() / 2) == pytest.approx(float((gradient[0] * step).sum()), rel=1e-4)
    assert forecaster(values.float(), 3, inputs).dtype == torch.float32
    with pytest.raises(InputError, match=r"needs promo .* 8, 83, 1\]"):
        forecaster(values, 3)


def test_the_saved_model_forecasts_and_updates_the_same(x, forecaster, tmp_path):
    forecaster.save(tmp_path / "model.pt")
    loaded, fresh = tvlds.load(tmp_path), until(x, 100)
    assert loaded.predict(fresh, 3).equals(forecaster.predict(fresh, 3))
    assert loaded.coefficient_table().equals(forecaster.coefficient_table())
    anew = tvlds.Forecaster.fit(fresh, 3, 7, inputs="promo")
    updated = loaded.update(fresh)
    np.testing.assert_allclose(updated.predict(steps=3)["upper"], anew.predict(steps=3)["upper"])
    assert (updated.state.transitions == anew.state.transitions).all()


def test_an_update_counts_the_transitions_that_the_history_has_dropped(monkeypatch):
    monkeypatch.setattr(choices.Choices, "memory", lambda *_: 50)
    x = ar1(steps=130)
    updated = fit(x[:, :120], 1).update(as_data(x[:, 115:], start="2022-04-28"))
    assert updated.history.x.shape[1] == 50 and (updated.state.transitions == 129).all()


def test_forecasts_follow_a_change_of_units():
    x = ar1() - 20
    np.testing.assert_allclose(bands(fit(1e-6 * x - 1e-3)), 1e-6 * bands(fit(x)) - 1e-3, rtol=1e-6)


def test_a_sample_and_blocks_of_a_large_network_find_its_two_regimes(monkeypatch):
    x = np.vstack([ar1(30, 200, 0.1), ar1(30, 200, 0.9, seed=1)])
    monkeypatch.setattr(fitting, "SAMPLE_NODES", 36)
    monkeypatch.setattr(preparation, "PANEL_NODES", 10)
    forecaster = fit(x, 2)
    whole = bands(forecaster)
    monkeypatch.setattr(preparation, "BLOCK_VALUES", 1)
    np.testing.assert_allclose(bands(forecaster), whole)
    slope = fit(x, 2).coefficient_table()["value[t-1]"]
    assert slope[:30].mean() < 0.3 and slope[30:].mean() > 0.7


def test_a_new_kind_of_regressor_is_one_class(monkeypatch, tmp_path):
    from dataclasses import dataclass

    kinds = list(base._kinds(ForecastTerm))

    @dataclass(frozen=True)
    class Echo(ForecastTerm, kind="echo"):
        @classmethod
        def propose(cls, traits):
            return [cls()] if "echo" in _KINDS else []

        def names(self, variables):
            return [f"{variables[0]} echo"]

        def ahead(self, past):
            return [past.lag(10)]

    try:
        assert list(base._kinds(ForecastTerm)) != kinds
        x = ar1(10, 300, coefficient=0.0) - 20
        for step in range(11, 300):
            x[:, step] += 0.8 * x[:, step - 11]
        fit(x, 1).save(tmp_path / "model.pt")
        loaded = tvlds.load(tmp_path)
        assert loaded.coefficient_table()["change: value echo"].mean() > 0.2
        # Without the term, forecasts stay near 0 and miss by about 2.
        assert np.abs(bands(loaded, steps=1)[0, :, 0] - 0.8 * x[:, -11]).mean() < 0.5
    finally:
        del _KINDS["echo"]


def test_too_little_data_is_refused_by_name():
    x = np.stack([ar1(), np.full((6, 120), np.nan)], axis=-1)
    with pytest.raises(InputError, match="No node has two values of v1"):
        fit(x)
    with pytest.raises(InputError, match="lags=100 needs more"):
        fit(ar1(steps=40), lags=100)

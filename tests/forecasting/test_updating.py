import numpy as np
import pytest
import torch
from pandas.testing import assert_frame_equal
from toy_stations import fitted, part, stations, until

import tvlds
from tvlds.errors import InputError
from tvlds.forecasting import Forecaster, Recipe
from tvlds.forecasting.recursive import building
from tvlds.hybrid import Hybrid

DATA = stations(gaps=0.05)


@pytest.fixture(autouse=True)
def short_memory(monkeypatch):
    """So that the saved history is only the end of the data, as it is for real series."""
    monkeypatch.setattr(building, "MEMORY", 30)


def assert_is_refit(updated, x):
    model = updated.model
    options = {"lags": model.lags, "bias": model.b is not None, "penalty": updated.recipe.penalty}
    refit = tvlds.fit(updated.transform(x), model.graph, updated.lam, **options)
    torch.testing.assert_close(model.coefficients(), refit.model.coefficients(), atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bias": True, "log": True},
        {"lam": torch.tensor([0.5, 0.5, 0.0, 0.1])},
        {"penalty": "laplacian"},
        {"penalty": "group_lasso"},
    ],
)
def test_an_update_of_a_saved_model_is_a_refit(options, tmp_path):
    before = fitted(until(DATA, 150), 100, slice(100, 150), **options)
    before.save(tmp_path / "model.pt")
    updated = tvlds.load(tmp_path).update(part(DATA, np.arange(12)[::-1].copy(), slice(150, None)))
    assert_is_refit(updated, DATA.x)
    assert (updated.model.A - before.model.A).abs().max() > 0.01
    assert_frame_equal(updated.predict(), updated.predict(DATA))


@pytest.mark.parametrize(
    "batches",
    [[(0, 200)], [(140, 180), (170, 200), (170, 200)], [(150, 151), (151, 152), (152, 200)]],
    ids=["everything", "overlapping", "row by row"],
)
def test_nothing_is_counted_twice(batches):
    forecaster = fitted(until(DATA, 150))
    for batch in batches:
        forecaster = forecaster.update(part(DATA, steps=slice(*batch)))
    assert_is_refit(forecaster, DATA.x)


def test_without_data_it_takes_in_what_was_held_out():
    assert_is_refit(fitted(DATA, 100).update(), DATA.x)


@pytest.mark.parametrize("resumes", [151, 190])
def test_a_pause_is_a_gap(resumes):
    updated = fitted(until(DATA, 150)).update(part(DATA, steps=slice(resumes, None)))
    x = DATA.x.clone()
    x[:, 150:resumes] = torch.nan
    assert_is_refit(updated, x)


def test_late_and_revised_values_replace_the_recent_ones():
    provisional = until(DATA, 150)
    provisional.x[0, 140:], provisional.x[1, 145] = torch.nan, 99.0
    assert_is_refit(fitted(provisional).update(part(DATA, steps=slice(135, None))), DATA.x)


def test_a_new_node_joins_with_its_whole_past():
    fresh = part(DATA, [4], node_ids=["new"], pos=[[7.5, 51.0]], spherical=True)
    updated = fitted(DATA).update(fresh)
    assert updated.node_ids[-1] == "new"
    assert_is_refit(updated, torch.cat([DATA.x, fresh.x]))


def test_a_tuned_model_is_saved_and_updated_by_its_own_recipe(tmp_path):
    from tvlds.design.moments import series_moments
    from tvlds.estimators.tuning import refit

    early = until(DATA, 60)
    tuned = tvlds.tune(early.x, early.edge_index)
    original = Forecaster.from_fit(tuned.model, early, Recipe(tuned.lam, "tuned", tuned.settings))
    original.save(tmp_path / "model.pt")
    loaded = tvlds.load(tmp_path)
    assert_frame_equal(loaded.predict(), original.predict(), check_exact=True)
    moments = series_moments(DATA.x, tuned.model.lags, tuned.model.b is not None)
    expected = refit(tuned.settings, moments, tuned.model.graph)
    np.testing.assert_allclose(
        loaded.update(DATA).model.coefficients().detach(), expected, atol=1e-4
    )


def test_a_neural_model_is_saved_whole_but_not_updated(tmp_path):
    data = stations(60)
    linear = fitted(data)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        hybrid = Hybrid(linear.model, context=4, hidden=3, layers=1).double()
        torch.nn.init.normal_(hybrid.network.decoder.weight, std=0.1)
    transform, recipe = linear.transform, Recipe(0.3, "neural")
    original = Forecaster.from_fit(
        hybrid, data, recipe, transform=transform, calibration=slice(50, 60)
    )
    original.save(tmp_path / "model.pt")
    loaded = tvlds.load(tmp_path)
    expected = transform.inverse(hybrid.forecast(transform(data.x), 3)).detach()
    np.testing.assert_allclose(loaded.predict(steps=3)["mean"], expected.ravel(), rtol=1e-9)
    np.testing.assert_allclose(loaded.predict(part(data, [5]), 3)["mean"], expected[5].ravel())
    with pytest.raises(InputError, match="Train it again"):
        loaded.update(data)

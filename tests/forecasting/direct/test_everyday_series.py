"""Faults, newcomers, shifts, counts and gaps, on simulated series whose right answer is known."""

import numpy as np
import pandas as pd
import pytest
from direct_helpers import ar1, as_data, bands, fit

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("value", [4800.0, -999.0, 75.0])
@pytest.mark.parametrize("step", [3, 70, 119])
def test_one_wild_reading_is_named_and_changes_nothing(step, value):
    x = ar1()
    x[2, step] = np.nan
    clean = bands(fit(x))
    x[2, step] = value
    forecaster = fit(x)
    assert np.abs(bands(forecaster) - clean).max() < 0.5
    date = pd.Timestamp("2022-01-03") + pd.Timedelta(days=step)
    assert any(f"{value:g} at n2 on {date:%Y-%m-%d}" in note for note in forecaster.notes)


def test_a_wild_reading_in_fresh_data_is_named_and_a_second_one_confirms_it():
    x = ar1(steps=124)
    forecaster = fit(x[:, :120])
    x[2, 122:] += 500
    with pytest.warns(UserWarning, match="at n2 on 2022-05-05"):
        assert bands(forecaster, x[:, :123])[0, 2].max() < 25
    assert bands(forecaster, x)[0, 2, 0] > 200


def test_a_peak_that_the_neighbours_share_is_kept():
    x = ar1()
    x[1:4, -1] += 200
    forecaster = fit(x)
    assert not forecaster.notes and (bands(forecaster)[0, 1:4, 0] > 80).all()


def test_recurring_peaks_are_no_faults_but_a_recurring_code_is():
    rng = np.random.default_rng(1)
    peaks = rng.random((6, 120)) < 0.15
    peaks[:, :12] = False
    x = rng.normal(70, 1, (6, 120))
    forecaster = fit(x + 25 * peaks)
    assert not forecaster.notes
    assert bands(forecaster)[0, :, -1].mean() == pytest.approx(70 + 25 * peaks.mean(), abs=1.5)
    x[0, peaks[0]] = 9999
    assert np.abs(bands(fit(x))[0] - 70).max() < 1.5


def test_a_late_starter_and_a_shifted_node_keep_their_own_levels():
    x = ar1(steps=260)
    x[0, :135], x[0, 135:], x[1, 160:] = np.nan, x[0, 135:] + 480, x[1, 160:] + 30
    forecaster = fit(x[:, :160])
    assert np.abs(bands(forecaster)[0, 0, 2:] - 500).max() < 4
    mean, lower, upper = bands(forecaster, x)
    assert np.abs(mean[1] - 50).max() < 4 and (upper - lower).max() < 16


def test_a_newcomer_has_its_own_level_and_spoils_no_one():
    x = ar1(nodes=7, steps=130)
    x[6, :100], x[6, 100:] = np.nan, x[6, 100:] + 280
    forecaster = fit(x[:6, :120])
    updated = forecaster.update(as_data(x))
    for mean, lower, upper in (bands(forecaster, x), bands(updated)):
        assert np.abs(mean[6] - 300).max() < 6 and lower[6].min() > 285 and upper[6].max() < 315
    assert np.abs(bands(updated)[0, :6] - bands(forecaster, x)[0, :6]).max() < 1
    table = updated.coefficient_table()
    assert table["value[t-1]"].between(0.55, 0.85).all()


def test_a_node_in_other_units_does_not_move_the_others():
    x = ar1()
    same = bands(fit(x))
    x[0] *= 1e6
    mixed = bands(fit(x))
    mixed[:, 0] /= 1e6
    assert np.abs(mixed - same).max() < 0.3


def test_counts_have_no_negative_bound_and_intervals_that_hold_zero():
    rng = np.random.default_rng(2)
    x = rng.poisson(6, (6, 150)) * (rng.random((6, 150)) < 0.35) * 1.0
    forecaster = fit(x)
    mean, lower, upper = bands(forecaster)
    assert not forecaster.notes and (lower == 0).all() and (upper > 5).all()
    assert np.abs(mean - 2.1).mean() < 0.6  # the noise has a standard deviation of 3.2


@pytest.mark.parametrize("after", [7, 30])
def test_the_fall_after_a_peak_goes_on(after):
    step = np.arange(80 + after + 7)
    curve = 5 * np.exp(0.1 * np.minimum(step, 80) - 0.05 * np.maximum(step - 80, 0))
    x = np.random.default_rng(3).poisson(curve * np.arange(1, 7)[:, None]) * 1.0
    (mean, lower, upper), truth = bands(fit(x[:, :-7])), x[:, -7:]
    assert lower.min() >= 0 and ((lower < truth) & (truth < upper)).mean() > 0.9
    assert np.abs(mean / truth - 1)[:, 0].max() < 0.1
    assert np.abs(mean / truth - 1).max() < (0.25 if after == 30 else 0.6)


def test_a_stale_node_returns_to_its_level_with_the_stationary_spread():
    x = ar1(steps=240)
    x[1:, 180:] = np.nan
    mean, lower, upper = bands(fit(x))[:, 1:]
    assert np.abs(mean - 20).max() < 1.5
    assert (upper - lower).mean() == pytest.approx(2 * 1.645 * 2 / np.sqrt(1 - 0.49), rel=0.25)


def test_a_node_that_lacks_one_variable_counts_for_the_others():
    x = np.stack([ar1(), ar1(seed=5) + 30], axis=-1)
    x[:3, :, 1] = np.nan
    forecaster = fit(x)
    table = forecaster.predict(steps=7).set_index("variable")["mean"]
    assert np.abs(table["v0"].to_numpy() - bands(fit(x[..., 0]))[0].ravel()).max() < 1
    assert table["v1"].between(44, 56).all()
    assert any("No value of v1 at n0, n1" in note for note in forecaster.notes)


@pytest.mark.parametrize("steps", [2, 3, 5, 9])
@pytest.mark.parametrize("nodes", [1, 4])
def test_very_short_series_give_finite_forecasts_near_their_level(nodes, steps):
    forecaster = fit(ar1(nodes, steps))
    mean, lower, upper = bands(forecaster)
    assert np.abs(mean - 20).max() < 15 and (lower < mean).all() and (mean < upper).all()


@pytest.mark.parametrize("constant", [0.0, 7.0])
def test_constant_series_stay_constant(constant):
    np.testing.assert_allclose(bands(fit(np.full((4, 40), constant))), constant, atol=1e-9)
    x = ar1()
    x[0] = constant
    np.testing.assert_allclose(bands(fit(x))[0, 0], constant, atol=1e-9)


def test_a_series_seen_every_third_step_is_forecast():
    x = ar1(steps=240, coefficient=0.95)
    x[:, np.arange(240) % 3 != 2] = np.nan
    mean, lower, upper = bands(fit(x))
    assert np.corrcoef(mean[:, 2], x[:, -1])[0, 1] > 0.8
    assert 7 < (upper - lower)[:, 2].mean() < 16  # the true width is 10.9

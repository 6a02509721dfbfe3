import numpy as np
import pytest

from tvlds.errors import InputError
from tvlds.graph import Graph, topologies
from tvlds.studies.air_cleaning import Year
from tvlds.studies.air_protocol import Protocol, Repeat

CHAIN = Graph.from_edge_index(topologies.chain(5), 5)


def repeat(values, observed=None, **settings):
    observed = np.ones(values.shape, dtype=bool) if observed is None else observed
    protocol = Protocol(**settings)
    year = Year(values, observed, np.zeros((5, 2)), False, 5, 0)
    return Repeat(year, protocol, protocol.windows(365, 10, 0.3))


def fit(run, method):
    return run.fit(method, CHAIN, spacing=10, resolution=10)


@pytest.mark.parametrize("train", [10, 60])
@pytest.mark.parametrize("draw", [0, 0.5, 0.999999])
def test_windows_are_twenty_days_apart_and_inside_the_year(train, draw):
    windows = Protocol().windows(365, train, draw)
    assert len(windows.train) == train
    assert 0 <= windows.train[0] - 1 <= 182
    # An origin uses the day before it and, one day ahead, the day after it.
    assert (windows.validation[0] - 1) - (windows.train[-1] + 1) == 21
    assert (windows.validation[-1] + 1) - (windows.validation[0] - 1) == 99
    assert (windows.test[0] - 1) - (windows.validation[-1] + 1) == 21
    assert windows.test[-1] + 7 == 364
    for points in (windows.validation, windows.test):
        assert len(set(points)) == 10
        assert np.ptp(np.diff(points)) <= 1


def test_starts_cover_the_first_half_year():
    starts = {Protocol().windows(366, 10, draw).train[0] for draw in np.arange(0, 1, 0.002)}
    assert starts == set(range(1, 184))


@pytest.mark.parametrize("state", ["lags", "blocks"])
def test_sinusoids_are_forecast_exactly_at_every_horizon(state):
    frequency = np.linspace(0.3, 1.1, 5)[:, None]
    run = repeat(np.sin(frequency * np.arange(365)), state=state)
    coef = fit(run, "ols").coef
    if state == "lags":
        np.testing.assert_allclose(coef[:, 0], np.hstack([2 * np.cos(frequency), -np.ones((5, 1))]))
    assert max(run.mse(coef, run.windows.test, horizon) for horizon in range(1, 8)) < 1e-18


@pytest.mark.parametrize("state", ["lags", "blocks"])
def test_persistence_repeats_the_last_day(state):
    run = repeat(np.tile(np.arange(365.0), (5, 1)), state=state, center=True)
    coef = fit(run, "persistence").coef
    assert [run.mse(coef, run.windows.test, horizon) for horizon in (1, 2, 5)] == [1, 4, 25]


def test_nothing_outside_training_and_validation_reaches_the_fit():
    values = np.random.default_rng(0).standard_normal((5, 365)).cumsum(axis=1)
    run = repeat(values, center=True)
    train, validation = run.windows.train, run.windows.validation
    used = np.r_[train[0] - 1 : train[-1] + 2, validation[0] - 1 : validation[-1] + 2]
    spoilt = np.full_like(values, 1e6)
    spoilt[:, used] = values[:, used]
    np.testing.assert_array_equal(fit(repeat(spoilt, center=True), "tv").coef, fit(run, "tv").coef)


def test_filled_values_can_be_left_out_of_the_score():
    values, observed = np.tile(np.arange(365.0), (5, 1)), np.ones((5, 365), dtype=bool)
    values[0, 1:], observed[0, 1:] = 0, False
    for score_filled, expected in ((True, 0.8), (False, 1.0)):
        run = repeat(values, observed, score_filled=score_filled)
        assert run.mse(fit(run, "persistence").coef, run.windows.test, 1) == expected


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"validation": 300}, "need 370 days"),
        ({"validation": 5}, "too few for 10 points"),
        ({"horizons": [0]}, "horizons"),
        ({"state": "pairs"}, "lags or blocks"),
    ],
)
def test_impossible_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Protocol(**settings).windows(365, 10, 0.0)

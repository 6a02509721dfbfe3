"""`Forecaster.fit` against simulations whose best possible error is known."""

import numpy as np
import pytest
from direct_helpers import ar1, as_data, bands, fit

import tvlds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def scores(x, train, steps=1, season=None, level=0.9, inputs=None, **layout):
    forecaster = tvlds.Forecaster.fit(as_data(x[:, :train], **layout), steps, season, inputs)
    return forecaster, forecaster.backtest(as_data(x, **layout), steps=steps, level=level)


def test_an_autoregression_is_forecast_nearly_as_well_as_possible_at_every_horizon():
    forecaster, test = scores(ar1(20, 500), 250, steps=5, level=[0.5, 0.9])
    best = 2 * np.sqrt(np.cumsum(0.49 ** np.arange(5)))
    np.testing.assert_allclose(test.by_horizon["rmse"], best, rtol=0.04)
    np.testing.assert_allclose(test.by_horizon["coverage_90"], 0.9, atol=0.03)
    np.testing.assert_allclose(test.by_horizon["coverage_50"], 0.5, atol=0.04)
    table = forecaster.coefficient_table()
    lags = table[["value[t-1]", "value[t-2]", "value[t-3]"]].to_numpy()
    np.testing.assert_allclose(lags.mean(axis=0), [0.7, 0, 0], atol=0.05)
    np.testing.assert_allclose(table["intercept"] / (1 - lags.sum(axis=1)), 20, atol=1.5)


def test_a_random_walk_is_no_worse_than_its_last_value_and_intervals_grow_beyond_the_fit():
    x = ar1(30, 140, coefficient=1.0) - 20
    forecaster, test = scores(x, 40, steps=4)
    assert (test.by_horizon["rmse"] < 1.03 * test.by_horizon["persistence_rmse"]).all()
    _, lower, upper = bands(forecaster, steps=100)
    assert (upper - lower)[:, 99].mean() == pytest.approx(2 * 1.645 * 2 * 10, rel=0.35)


def test_day_and_week_follow_the_clock_across_its_change():
    layout = {"start": "2022-02-18", "freq": "h", "tz": "Europe/Berlin"}
    times = as_data(np.zeros((1, 1000)), **layout).times
    shape = 10.0 * (times.hour == 8) + 6.0 * (times.day_of_week == 6)
    x = np.random.default_rng(0).normal(20, 1, (6, 1000)) + np.asarray(shape)
    forecaster, test = scores(x, 840, steps=3, season="auto", **layout)
    assert [season.name for season in forecaster.seasons] == ["day", "week"]
    after = test.forecasts.query("time >= '2022-03-28 00:00+02:00'")
    assert np.square(after["mean"] - after["observed"]).mean() < 1.5  # 10 and 6 go amiss otherwise
    day = (
        forecaster.seasonal_shape()
        .query("season == 'day'")
        .groupby("label", observed=True)["effect"]
        .mean()
    )
    assert day.idxmax() == "08:00" and day.max() == pytest.approx(10 * 23 / 24, abs=0.5)
    shares = forecaster.contributions().pivot(index="horizon", columns="term", values="share")
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert (shares["season"] > 0.5).all()


def test_upstream_gauges_lead_those_downstream():
    source = ar1(1, 420, coefficient=0.8)[0]
    x = np.stack([source[20 - 2 * node : 420 - 2 * node] for node in range(6)])
    x += np.random.default_rng(1).normal(0, 0.2, x.shape)
    _, test = scores(x, 300, steps=2)
    assert test.by_node["rmse"][0] > 1.8 and test.by_node["rmse"][1:].max() < 0.9


def test_node_wise_coefficients_find_a_jump_in_the_dynamics():
    x = np.vstack([ar1(15, 500, 0.1), ar1(15, 500, 0.9, seed=1)])
    forecaster, test = scores(x, 300)
    assert test.by_horizon["rmse"][0] < 2.06  # one coefficient for all gives 2.23
    slope = forecaster.coefficient_table()["value[t-1]"]
    assert slope[:15].max() < 0.3 and slope[15:].min() > 0.7


def test_known_inputs_have_their_own_effect_at_each_node():
    promo = (np.random.default_rng(2).random((12, 207)) < 0.2) * 1.0
    effect = np.repeat([15.0, 30.0], 6)[:, None]
    calm = ar1(12, 207)
    x = np.stack([calm + effect * promo, promo], axis=-1)
    x[:, 200:, 0] = np.nan
    forecaster = tvlds.Forecaster.fit(as_data(x, variables=["sales", "promo"]), 7, inputs="promo")
    np.testing.assert_allclose(forecaster.coefficient_table()["promo[t]"], effect[:, 0], atol=1.5)
    best = 20 + (calm[:, 199:200] - 20) * 0.7 ** np.arange(1, 8) + effect * promo[:, 200:]
    assert np.square(bands(forecaster)[0] - best).mean() < 0.6
    with pytest.warns(UserWarning, match="No future value of promo"):
        assert bands(forecaster, steps=9)[0, :, 7:].max() < 24


def test_another_variable_that_leads_is_used():
    driver = ar1(8, 401, coefficient=0.3)
    follower = driver[:, :-1] + np.random.default_rng(3).normal(0, 0.5, (8, 400))
    _, test = scores(np.stack([driver[:, 1:], follower], axis=-1), 300)
    assert test.by_horizon["rmse"].tolist() == pytest.approx([2, 0.5], abs=0.15)


def test_without_a_graph_like_series_are_joined():
    groups = np.arange(16) % 2
    x = ar1(2, 100)[groups] + np.random.default_rng(4).normal(0, 1, (16, 100))
    with pytest.warns(UserWarning, match="No graph was given"):
        edges = tvlds.Forecaster.fit(as_data(x, graph=False)).graph.edges
    assert edges.size and (groups[edges[0]] == groups[edges[1]]).all()


def test_logarithms_give_the_median():
    x = np.expm1(ar1(10, 200, coefficient=0.0) / 4)
    mean = bands(fit(x, log=True))[0]
    assert mean.mean() == pytest.approx(np.expm1(5), rel=0.05) and x.mean() > 1.08 * mean.mean()

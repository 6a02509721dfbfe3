from functools import cache

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from toy_stations import fitted, part, stations, until

import tvlds
from tvlds.errors import InputError

DATA = stations(90, gaps=0.1)
pytestmark = pytest.mark.filterwarnings("ignore:No value at the last time step")


@pytest.fixture(scope="module")
def forecaster():
    return fitted(until(DATA, 80), 50, slice(50, 80))


@cache
def forecasts_one_by_one(forecaster, origins, steps):
    axes = {"node": DATA.node_ids, "time": DATA.times, "variable": DATA.variables}
    index = pd.MultiIndex.from_product(axes.values(), names=axes)
    truth = pd.DataFrame({"observed": DATA.x.ravel()}, index).dropna().reset_index()
    tables = []
    for origin in origins:
        past = truth[truth.time < DATA.times[origin]]
        last = past.groupby(["node", "variable"])["observed"].last().rename("last").reset_index()
        table = forecaster.predict(until(DATA, origin), steps, 0.8).merge(truth).merge(last)
        tables.append(table.assign(horizon=(table.time - DATA.times[origin]).dt.days + 1))
    return pd.concat(tables)


def scores(rows):
    error = rows["mean"] - rows.observed
    return pd.Series(
        {
            "count": len(rows),
            "rmse": np.sqrt(np.mean(error**2)),
            "mae": error.abs().mean(),
            "bias": error.mean(),
            "persistence_rmse": np.sqrt(np.mean((rows["last"] - rows.observed) ** 2)),
            "coverage": rows.observed.between(rows.lower, rows.upper).mean(),
            "width": (rows.upper - rows.lower).mean(),
        }
    )


@pytest.mark.parametrize("every", [1, 4])
def test_it_scores_what_predict_would_have_said(forecaster, every):
    backtest = forecaster.backtest(DATA, steps=3, level=0.8, every=every)
    rows = forecasts_one_by_one(forecaster, range(80, 90, every), 3)
    for key, table in (("horizon", backtest.by_horizon), ("node", backtest.by_node)):
        expected = rows.groupby([key, "variable"]).apply(scores, include_groups=False)
        np.testing.assert_allclose(table[expected.columns], expected, rtol=1e-9)
        assert list(zip(table[key], table.variable, strict=True)) == list(expected.index)


def test_new_data_alone_is_enough(forecaster):
    new = part(DATA, steps=slice(80, None))
    assert_frame_equal(forecaster.backtest(new).by_node, forecaster.backtest(DATA).by_node)


def test_refits_use_all_before_their_origin_and_nothing_after(forecaster):
    transform, errors = forecaster.transform, []
    complete = stations(90)
    x = transform(complete.x)
    for origin in range(80, 90):
        model = tvlds.fit(x[:, : origin - (origin - 80) % 4], DATA.edge_index, 0.3, lags=2).model
        mean = transform.inverse(model.forecast(x[:, :origin], 1)).detach()
        errors.append((mean[:, 0] - complete.x[:, origin]).numpy())
    table = forecaster.backtest(complete, refit_every=4).by_horizon
    np.testing.assert_allclose(table.rmse, np.sqrt(np.mean(np.square(errors), axis=(0, 1))), 1e-6)


def test_scoring_on_training_data_is_flagged(forecaster):
    with pytest.warns(UserWarning, match="flatters"):
        assert forecaster.backtest(DATA, "2020-03-01").origins == 30


@pytest.mark.parametrize("start", [None, "2021-01-01", "2020-01-01"])
def test_a_start_with_nothing_to_score_is_refused(forecaster, start):
    with pytest.raises(InputError, match="nothing to forecast"):
        forecaster.backtest(until(DATA, 80), start)


@pytest.mark.parametrize("every", [1, 4])
def test_it_gives_the_forecasts_themselves(forecaster, every):
    backtest = forecaster.backtest(DATA, steps=3, level=[0.8, 0.5], every=every)
    expected = forecasts_one_by_one(forecaster, range(80, 90, every), 3)
    rows = backtest.forecasts.dropna().merge(expected, on=["node", "time", "horizon", "variable"])
    assert len(rows) == len(expected) == backtest.forecasts.observed.count()
    for ours, theirs in (("observed_x", "observed_y"), ("mean_x", "mean_y"), ("upper_80", "upper")):
        np.testing.assert_allclose(rows[ours], rows[theirs], rtol=1e-9)
    assert ((rows.time - rows.cutoff).dt.days == rows.horizon).all()
    inside = rows.observed_x.between(rows.lower_50, rows.upper_50)
    coverage = inside.groupby([rows.horizon, rows.variable]).mean()
    np.testing.assert_allclose(backtest.by_horizon.coverage_50, coverage)

import numpy as np
import pytest
from scipy import stats
from toy_stations import fitted, stations

import tvlds
from tvlds.design.splits import chronological_splits
from tvlds.forecasting.intervals import Calibration


def one_step_coverage(backtest):
    rows = backtest.by_horizon.query("horizon == 1")
    return np.average(rows.coverage, weights=rows["count"])


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_bounds_are_the_quantiles_of_skewed_errors(level):
    errors = stats.expon(-1).ppf(np.linspace(0, 1, 20_001)[1:-1])
    lower, upper = Calibration.from_errors(errors[:, None, None]).multipliers(level, steps=3)
    low, high = stats.expon(-1).interval(level)
    np.testing.assert_allclose(lower, low, atol=0.01)
    np.testing.assert_allclose(upper, high, atol=0.01)


def test_too_few_errors_fall_back_on_the_horizon_before_or_the_gaussian():
    errors = np.full((200, 2, 2), np.nan)
    errors[:, 0, 0] = np.linspace(-10, 10, 200)
    errors[:5, 1] = errors[:5, 0, 1] = 100
    _, upper = Calibration.from_errors(errors).multipliers(0.9, steps=2)
    np.testing.assert_allclose(upper, [[9.1, 1.645]] * 2, atol=0.02)


def test_levels_beyond_the_sample_keep_widening():
    calibration = Calibration.from_errors(np.random.default_rng(0).normal(size=(40, 1, 1)))
    uppers = [calibration.multipliers(1 - 10.0**-k, 1)[1].item() for k in range(1, 9)]
    assert (np.diff(uppers) > 0.1).all()


def heavy_tails(random, shape):
    return random.standard_t(3, shape)


def louder_later(random, shape):
    return random.normal(size=shape) * np.where(np.arange(shape[1]) < 400, 1, 3)[:, None]


@pytest.mark.parametrize(("noise", "gaps"), [(None, 0.3), (heavy_tails, 0), (louder_later, 0)])
def test_coverage_holds_at_every_horizon(noise, gaps):
    data = stations(800, gaps, noise=noise)
    backtest = fitted(data, 250, slice(250, 400)).backtest(data, steps=5, level=0.8)
    np.testing.assert_allclose(backtest.by_horizon.coverage, 0.8, atol=0.04)


@pytest.mark.parametrize(
    "files",
    [
        ("germany_pm10_1998_2009.csv", "germany_pm10_stations.csv"),
        ("brittany_weather_2014.csv", "brittany_stations.csv"),
    ],
    ids=["germany", "brittany"],
)
def test_coverage_on_held_out_real_data(shared_data, files):
    data = tvlds.read_table(*(shared_data / name for name in files))
    splits = chronological_splits(data.x)
    forecaster = fitted(data, splits.train.stop, splits.val, lam=0.05)
    backtest = forecaster.backtest(data, data.times[splits.test.start])
    assert 0.87 <= one_step_coverage(backtest) <= 0.93

import numpy as np
import pandas as pd
import pytest

from tvlds.errors import InputError
from tvlds.reading.network import network_data
from tvlds.studies.air_cleaning import clean_year


def stations(values, start="2020-01-01", step="D"):
    pos = np.arange(2 * len(values)).reshape(-1, 2)
    times = pd.date_range(start, periods=values.shape[1], freq=step)
    return network_data(values[..., None], pos=pos, times=times)


@pytest.fixture
def values():
    return np.tile(np.arange(1.0, 367), (4, 1))


@pytest.mark.parametrize(
    ("transform", "expected"), [("none", 10), ("log", np.log(10)), ("loglog", np.log(np.log(11)))]
)
def test_transforms(values, transform, expected):
    assert clean_year(stations(values), 2020, transform).values[0, 9] == pytest.approx(expected)


def test_stations_that_miss_five_percent_go_and_gaps_are_filled_from_the_past(values):
    values[0, 100:118] = values[1, 100:119] = values[2, :2] = np.nan  # 5% of 366 is 18.3
    year = clean_year(stations(values), 2020, "none")
    assert year.pos[:, 0].tolist() == [0, 4, 6]
    assert year.values[0, 99:119].tolist() == [100] * 19 + [119]
    assert np.isnan(year.values[1, :2]).all()
    assert (year.reporting, (~year.observed).sum()) == (4, 20)


@pytest.mark.parametrize("transform", ["log", "loglog"])
def test_values_that_a_logarithm_cannot_take(values, transform):
    values[0, 5:7], values[1, :30] = [0, -0.5], 0
    gaps = clean_year(stations(values), 2020, transform)
    assert (len(gaps.values), gaps.nonpositive) == (3, 32)
    assert gaps.values[0, 4] == gaps.values[0, 5] == gaps.values[0, 6]
    floored = clean_year(stations(values), 2020, transform, floor=1.0)
    assert floored.observed.all()
    assert floored.values[0, 6] == floored.values[0, 0]
    assert clean_year(stations(values), 2020, "none").values[0, 6] == -0.5


def test_days_outside_the_file_are_missing(values):
    data = stations(values, start="2019-07-01")
    assert clean_year(data, 2020, "none", days=100).values[0, [0, -1]].tolist() == [185, 284]
    with pytest.raises(InputError, match=r"In 2020, 0 of 4 .*settings\.cleaning\.days"):
        clean_year(data, 2020, "none")


def test_unsuitable_data_and_settings_are_refused(values):
    with pytest.raises(InputError, match="one reading a day"):
        clean_year(stations(values, step="h"), 2020, "log")
    with pytest.raises(InputError, match="loglog"):
        clean_year(stations(values), 2020, "sqrt")
    with pytest.raises(InputError, match="floor"):
        clean_year(stations(values), 2020, "log", floor=0)

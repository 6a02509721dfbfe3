import numpy as np
import pandas as pd
import pytest

from tvlds.design.timeline import Timeline
from tvlds.errors import InputError

AXES = {
    "numbers": pd.RangeIndex(1900, 3900, 5),
    "days": pd.date_range("2019-12-30", periods=400, freq="D"),
    "sixth days": pd.date_range("2019-12-30", periods=400, freq="6D"),
    "working days": pd.date_range("2019-12-30", periods=400, freq="B"),
    "weeks": pd.date_range("2020-01-01", periods=400, freq="W-WED"),
    "month starts": pd.date_range("1990-01-01", periods=400, freq="MS"),
    "month ends": pd.date_range("1990-01-31", periods=400, freq="ME"),
    "clock change": pd.date_range("2020-10-18", periods=400, freq="h", tz="Europe/Paris"),
    "fixed offset": pd.date_range("2020-03-22T00:30+05:30", periods=400, freq="15min"),
}


@pytest.mark.parametrize("times", AXES.values(), ids=AXES)
def test_a_stored_timeline_continues_both_ways(times):
    timeline = Timeline.from_state(Timeline.of(times[50:60]).state())
    assert list(map(str, timeline.times(-50, 350))) == list(map(str, times))
    assert list(timeline.times(349, 350)) == [times[-1]]
    np.testing.assert_array_equal(timeline.positions(times[::7]), np.arange(-50, 350, 7))
    assert timeline.position(str(times[-1])) == 349


def test_another_zone_names_the_same_instants():
    times = AXES["clock change"]
    positions = Timeline.of(times).positions(times.tz_convert("Asia/Tokyo"))
    np.testing.assert_array_equal(positions, np.arange(400))


@pytest.mark.parametrize(
    ("axis", "times", "message"),
    [
        ("days", AXES["days"] + pd.Timedelta("12h"), "between the model's steps"),
        ("numbers", pd.Index([1901]), "between the model's steps"),
        ("days", AXES["numbers"], "Give dates"),
        ("clock change", AXES["days"], "timezone='Europe/Paris'"),
        ("days", AXES["clock change"], "without a zone"),
        ("fixed offset", pd.DatetimeIndex(["2020", "9020"], dtype="M8[s, UTC]"), "the years"),
    ],
)
def test_times_that_do_not_fit_are_refused(axis, times, message):
    with pytest.raises(InputError, match=message):
        Timeline.of(AXES[axis]).positions(times)


def test_uneven_times_are_refused():
    with pytest.raises(InputError, match="evenly spaced"):
        Timeline.of(pd.Index([1, 2, 4]))

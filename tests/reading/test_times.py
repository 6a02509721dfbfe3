"""Dates, zones and steps."""

import numpy as np
import pandas as pd
import pytest

from tvlds.errors import InputError
from tvlds.reading.table import read_table


def read(times, column="date", **options):
    frame = pd.DataFrame({column: list(times), "a": np.arange(len(times), dtype=float)})
    return read_table(frame, **options)


def values(data):
    return [None if np.isnan(value) else value for value in data.x.ravel().tolist()]


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y%m%d",
        "%d.%m.%Y",
        "%m/%d/%Y",
        "%d/%m/%Y",
        "%d-%m-%Y",
        "%Y/%m/%d",
        "%d/%m/%y",
        "%d %b %Y",
        "%d-%b-%y",
        "%B %d, %Y",
        "%a, %d %b %Y",
        "%d%b%Y",
        "%Y年%m月%d日",
        "%Y-%m-%dT00:00:00.000",
        "%m/%d/%Y 12:00:00 AM",
    ],
)
def test_spellings_of_a_day(pattern):
    days = pd.date_range("2019-01-08", periods=30)
    assert read(days.strftime(pattern)).times.tolist() == list(days)


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%d %H:%M",
        "%d.%m.%Y %H:%M:%S",
        "%m/%d/%Y %I:%M %p",
        "%Y%m%d%H",
        "%Y%m%d%H%M",
        "%Y%m%dT%H%M%S",
        "%d/%m/%Y %Hh%M",
        "%d %b %Y %H:%M",
    ],
)
def test_spellings_of_an_hour(pattern):
    hours = pd.date_range("2019-01-21", periods=30, freq="h")
    assert read(hours.strftime(pattern)).times.tolist() == list(hours)


def test_dates_coded_as_numbers():
    days = pd.date_range("2019-01-21", periods=5)
    assert read(range(20190121, 20190126)).times.tolist() == list(days)
    assert read(range(43486, 43491)).times.tolist() == list(days)
    for unit in ("s", "ms", "ns"):
        assert read(days.as_unit(unit).asi8).times.tolist() == list(days)
    assert read(43486 + np.arange(5) / 24, "time").times.freqstr == "h"
    with pytest.raises(InputError, match=r"data.time_format=excel"):
        read(range(43486, 43491), "time")
    assert read(range(43486, 43491), "time", time_format="integer").times[0] == 43486


def test_month_names_in_other_languages():
    data = read(["1. März 2019", "1 avril 2019", "1 mayo 2019", "1 juin 2019", "1 juillet 2019"])
    assert data.times.tolist() == list(pd.date_range("2019-03", periods=5, freq="MS"))


def test_times_in_several_columns():
    hours = pd.date_range("2019-01-31 20:00", periods=8, freq="h")
    for columns in (
        {"Year": hours.year, "Month": hours.month, "Day": hours.day, "Hour": hours.hour},
        {"Date": hours.strftime("%d/%m/%Y"), "Time": hours.strftime("%H:%M")},
        {"Date": hours.normalize(), "Time": hours.hour * 100},
        {"Date": (hours - pd.Timedelta("1h")).date, "Hour": (hours.hour - 1) % 24 + 1},
    ):
        data = read_table(pd.DataFrame({**columns, "a": range(8)}))
        assert data.times.tolist() == list(hours) and data.node_ids == ["a"]


def test_an_unclear_order_of_day_and_month_is_asked_for():
    dates = ["01/01/2019", "01/02/2019", "01/03/2019"]
    with pytest.raises(InputError, match=r"'01/02/2019'.*dayfirst=True.*data.dayfirst=true"):
        read(dates)
    assert read(dates, dayfirst=True).times.freqstr == "MS"
    assert read(dates, dayfirst=False).times.freqstr == "D"
    with pytest.raises(InputError, match="two orders"):
        read(["13/01/2019", "01/14/2019"])


def test_a_two_digit_year_that_may_come_first_is_asked_for():
    dates = [f"19/01/{day}" for day in range(10, 25)]
    with pytest.raises(InputError, match="two-digit year"):
        read(dates)
    assert read(dates, time_format="%y/%m/%d").times[0] == pd.Timestamp("2019-01-10")


@pytest.mark.parametrize("typo", ["2019-02-30", "20190-01-03", "2019-01-03 25:00"])
def test_an_impossible_time_is_named(typo, noted):
    dates = ["2019-01-01", "2019-01-02", typo, "2019-01-04"]
    with pytest.raises(InputError, match=f"row 2: '{typo}' is not a time"):
        read(dates)
    data = read(dates, skip_unreadable=True)
    assert values(data) == [0, 1, None, 3] and noted(data, typo)


def test_an_absent_day_is_a_gap():
    assert values(read(["2019-01-01", "2019-01-03", "2019-01-05", "2019-01-06"])) == [
        *(0, None, 1, None, 2, 3)
    ]
    weekdays = read(pd.bdate_range("2019-01-07", periods=10))
    assert values(weekdays)[4:8] == [4, None, None, 5]


@pytest.mark.parametrize(
    "freq", ["30s", "10min", "h", "3h", "D", "6D", "7D", "28D", "MS", "ME", "3MS", "12MS"]
)
def test_the_step_is_found_despite_a_gap(freq):
    times = pd.date_range("2019-07-01", periods=14, freq=freq)
    data = read(times.delete(5))
    assert data.times.tolist() == list(times) and data.times.freq == times.freq
    assert values(data)[4:7] == [4, None, 5]


@pytest.mark.parametrize(
    ("written", "first", "freq"),
    [
        (["2019-07", "2019-08", "2019-09"], "2019-07-01", "MS"),
        ([201911, 201912, 202001], "2019-11-01", "MS"),
        (["11.2019", "12.2019", "01.2020"], "2019-11-01", "MS"),
        (["Jan 2019", "Feb 2019", "Mar 2019"], "2019-01-01", "MS"),
        (["2019-01-15", "2019-02-14", "2019-03-15"], "2019-01-01", "MS"),
        (["2019Q3", "2019Q4", "2020Q1"], "2019-07-01", "3MS"),
        (["2020-W52", "2020-W53", "2021-W01"], "2020-12-21", "7D"),
    ],
)
def test_periods(written, first, freq):
    assert read(written).times.tolist() == list(pd.date_range(first, periods=3, freq=freq))


def test_counted_times():
    assert read([10, 20, 40], "t").times.tolist() == list(pd.RangeIndex(10, 50, 10))
    assert read([2001, 2002, 2004], "year").times.tolist() == [2001, 2002, 2003, 2004]
    assert values(read([0.1, 0.2, 0.4], "time")) == [0, 1, None, 2]


@pytest.mark.parametrize("day", ["2019-03-30", "2019-10-26"])
def test_clock_changes_leave_no_gap_and_no_repeat(day):
    hours = pd.date_range(day, periods=48, freq="h", tz="Europe/Berlin")
    for written in (hours, hours.astype(str), hours.strftime("%d.%m.%Y %H:%M %Z")):
        data = read(written)
        assert values(data) == list(range(48)) and (data.times == hours).all()
    assert str(read(hours).times.tz) == "Europe/Berlin"
    midnights = pd.date_range(day, periods=4, tz="Europe/Berlin")
    assert read(midnights.astype(str)).times.tolist() == list(midnights.tz_localize(None))
    in_utc = midnights.tz_convert("UTC").astype(str)
    assert values(read(in_utc)) == [0, 1, 2, 3]
    assert read(in_utc, timezone="Europe/Berlin").times.tolist() == list(
        midnights.tz_localize(None)
    )


def test_local_times_without_offsets(noted):
    spring, autumn = (
        pd.date_range(day, periods=6, freq="h", tz="Europe/Berlin").tz_localize(None)
        for day in ("2019-03-31", "2019-10-27")
    )
    assert values(read(spring, timezone="Europe/Berlin")) == list(range(6))
    assert noted(read(autumn), "repeating", "data.timezone=")
    data = read(autumn, timezone="Europe/Berlin")
    assert values(data) == [0, 1, None, None, 4, 5] and noted(data, "2 rows", "clock change")


def test_offsets():
    data = read(["2019-01-01T00:00+05:30", "2019-01-01T01:00+0530"])
    assert data.times[0].isoformat() == "2019-01-01T00:00:00+05:30"
    mixed = ["2019-01-01T00:00Z", "2019-01-01T02:00"]
    with pytest.raises(InputError, match=r"data.timezone="):
        read(mixed)
    assert read(mixed, timezone="Europe/Paris").times.hour.tolist() == [1, 2]


def test_a_wandering_clock_is_rounded(noted):
    hours = pd.date_range("2019-01-01", periods=40, freq="h")
    data = read(hours + pd.to_timedelta(np.random.default_rng(0).integers(-90, 90, 40), "s"))
    assert data.times.tolist() == list(hours) and noted(data, "nearest step")


def test_a_stray_reading_does_not_change_the_step(noted):
    days = pd.date_range("2019-01-01", periods=40)
    data = read([*days, pd.Timestamp("2019-01-05 12:00")])
    assert values(data) == list(range(40)) and noted(data, "Left out 1 row between")


def test_irregular_times_need_a_step():
    seconds = np.sort(np.random.default_rng(0).choice(86400, 100, replace=False))
    times = pd.Timestamp("2019-01-01") + pd.to_timedelta(seconds, "s")
    with pytest.raises(InputError, match=r"irregular.*data.step="):
        read(times)
    expected = pd.Series(range(100), times).resample("2h").mean()
    data = read(times, step="2h")
    assert data.times.tolist() == list(expected.index)
    np.testing.assert_allclose(data.x.ravel(), expected)


@pytest.mark.parametrize(("step", "rule"), [("daily", "D"), ("1d", "D"), ("month", "MS")])
def test_a_longer_step_averages(step, rule):
    hours = pd.date_range("2019-01-30 05:00", periods=100, freq="h")
    expected = pd.Series(range(100), hours).resample(rule).mean()
    data = read(hours, step=step)
    assert data.times.tolist() == list(expected.index) and values(data) == expected.tolist()


def test_one_row_reads_with_a_step():
    with pytest.raises(InputError, match="one time only"):
        read(["2019-01-31"])
    for step in ("D", "7D", "W-THU", "ME", "h"):
        assert read(["2019-01-31"], step=step).times.tolist() == [pd.Timestamp("2019-01-31")]


def test_start_and_end_include_their_whole_period(noted):
    hours = pd.date_range("2018-12-31", "2019-02-02", freq="h")
    data = read(hours, start=2019, end="2019-01")
    assert len(data.times) == 31 * 24 and noted(data, "Left out 49 rows")
    with pytest.raises(InputError, match="leave no rows"):
        read(hours, start=2020)


def test_a_lone_time_a_year_off_is_pointed_out(noted):
    data = read([*pd.date_range("2019", periods=364), pd.Timestamp("2020-12-31")])
    assert noted(data, "row 364", "data.end=2019-12-30")

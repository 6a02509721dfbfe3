"""Weekly patterns, numbered weeks, known inputs, absent rows, and fresh data."""

import json

import numpy as np
import pandas as pd
import pytest
import torch

from tvlds.design.timeline import Timeline, future_times
from tvlds.errors import InputError
from tvlds.reading.fresh import read_like
from tvlds.reading.table import read_table

DAYS = pd.date_range("2022-01-03", periods=70)
HOURS = pd.date_range("2022-03-07", periods=24 * 42, freq="h")
OPEN = HOURS[(HOURS.hour >= 9) & (HOURS.hour <= np.array([17] * 5 + [12, 0])[HOURS.day_of_week])]
PATTERNS = {
    "B": DAYS[DAYS.day_of_week < 5],
    "Mon-Sat": DAYS[DAYS.day_of_week < 6] + pd.Timedelta("16h"),
    "Mon, Wed, Fri": DAYS[DAYS.day_of_week.isin([0, 2, 4])],
    "Mon-Thu, Sun": DAYS[~DAYS.day_of_week.isin([4, 5])],
    "h Mon-Fri 09:00-17:00, Sat 09:00-12:00": OPEN.tz_localize("Europe/Berlin"),
    "h Mon-Sun 06:00-23:00": HOURS[HOURS.hour >= 6][:120],
}


def frame(times, values=None):
    values = np.arange(len(times), dtype=float) if values is None else values
    return pd.DataFrame({"date": times, "a": values})


@pytest.mark.parametrize(("step", "times"), PATTERNS.items(), ids=PATTERNS)
def test_a_weekly_pattern_has_no_gaps_and_continues(step, times, noted):
    data = read_table(frame(times[:-9]).drop(index=11))
    assert data.times.tolist() == list(times[:-9]) and data.x.isnan().sum() == 1
    assert data.reading["step"] == step and noted(data, "weekly pattern")
    assert read_table(frame(times[:3]), step=step).times.tolist() == list(times[:3])
    assert future_times(data.times, 9).tolist() == list(times[-9:])
    timeline = Timeline.from_state(json.loads(json.dumps(Timeline.of(data.times).state())))
    assert timeline.positions(times).tolist() == list(range(len(times)))
    assert read_like(frame(times[-8:]), data.reading, timeline).times.tolist() == list(times[-8:])


def test_a_step_overrules_the_pattern(noted):
    assert read_table(frame(PATTERNS["B"]), step="1D").x.isnan().sum() == 18
    data = read_table(frame(DAYS), step="B")
    assert data.times.tolist() == list(PATTERNS["B"]) and noted(data, "Left out 20 values")
    with pytest.raises(InputError, match="no weekly pattern"):
        read_table(frame(DAYS), step="Mon-Fri 25:00")


def test_chance_gaps_are_no_pattern():
    rng = np.random.default_rng(0)
    for _ in range(20):
        assert read_table(frame(DAYS[:28][rng.random(28) < 0.7])).times.freqstr == "D"
    assert read_table(frame(HOURS[HOURS.hour != 3])).times.freqstr == "h"


def test_years_with_weeks_months_or_quarters():
    weeks = pd.date_range("2019-06-03", periods=90, freq="7D")
    months, quarters = (pd.date_range("2019-07", periods=9, freq=f) for f in ("MS", "3MS"))
    iso = weeks.isocalendar()
    for times, columns in (
        (weeks, {"year": iso.year, "week": iso.week}),
        (weeks, {"time": 100 * iso.year + iso.week}),
        (weeks[32:37], {"week": (100 * iso.year + iso.week)[32:37]}),
        (months, {"Year": months.year, "Month": months.strftime("%b")}),
        (months, {"Year": months.year, "Period": months.strftime("M%m")}),
        (quarters, {"year": quarters.year, "qtr": quarters.quarter}),
    ):
        table = pd.DataFrame({name: list(cells) for name, cells in columns.items()}).assign(a=1.0)
        data = read_table(table)
        assert data.times.tolist() == list(times) and data.node_ids == ["a"]
        assert read_table(table, **data.reading).times.tolist() == list(times)


def test_a_53rd_week_in_2014_is_epidemiological():
    data = read_table(pd.DataFrame({"YEAR": [2014, 2014, 2015], "WEEK": [52, 53, 1], "a": 1.0}))
    assert data.times.tolist() == list(pd.date_range("2014-12-21", periods=3, freq="7D"))


def test_inputs_come_last_and_run_ahead(long, truth, noted):
    long.insert(2, "promo", np.tile([True, False], 40))
    long.loc[long.date > "2019-01-24", ["temp", "pressure"]] = np.nan
    data = read_table(long, inputs="promo", min_coverage=1)
    assert (data.variables, data.input_names) == (["temp", "pressure", "promo"], ["promo"])
    assert data.x[0, 16:, 2].tolist() == [1, 0, 1, 0] and data.x[:, 17:, :2].isnan().all()
    assert noted(read_table(long.astype({"promo": int})), "promo runs 3 steps", "data.inputs=promo")
    with pytest.raises(InputError, match=r"no variable 'sale'.*data.inputs="):
        read_table(long, inputs="sale")


def test_an_input_of_a_wide_table_holds_for_all(wide):
    data = read_table(wide.assign(holiday=np.arange(20) % 7 == 0), inputs="holiday")
    assert data.x.shape == (4, 20, 2) and data.x[..., 1].sum(1).tolist() == [3] * 4


def test_absent_rows_may_be_zero(noted):
    sales = np.random.default_rng(0).poisson(0.7, (3, 70)).astype(float)
    sales[0, [0, -1]] = 1
    index = pd.MultiIndex.from_product([list("abc"), DAYS], names=["store", "date"])
    rows = pd.DataFrame({"sales": sales.ravel()}, index)
    assert noted(read_table(rows[rows.sales > 0]), "data.absent=zero")
    assert not noted(read_table(rows), "absent") and not noted(read_table(rows), "outages")
    sales[1, 5] = rows.iloc[75] = np.nan
    np.testing.assert_array_equal(read_table(rows[rows.sales != 0], absent="zero").x[..., 0], sales)


@pytest.mark.parametrize("mark", [0, -1, -200])
def test_outages_are_pointed_out(mark, noted):
    speeds = np.random.default_rng(0).normal(60, 3, 70).round(1)
    assert not noted(read_table(frame(DAYS, speeds)), "outages")
    speeds[20:26] = mark
    assert noted(read_table(frame(DAYS, speeds)), "6 values", f"data.missing={mark}")
    assert read_table(frame(DAYS, speeds), missing=mark).x.isnan().sum() == 6


def test_a_variable_that_many_stations_lack_is_left_out(long, noted):
    long.loc[long.station > "Bz", "pressure"] = np.nan
    data = read_table(long)
    assert data.variables == ["temp"] and noted(data, "absent from many", "pressure")


def test_fresh_data_is_read_as_the_training_data_was(long, wide, truth, save):
    long["date"] = pd.to_datetime(long.date).dt.strftime("%d/%m/%Y")
    long.loc[0, "temp"] = -999
    data = read_table(save(long.to_csv(index=False, sep=";", decimal=",")), variables="temp")
    like = json.loads(json.dumps(data.reading)), Timeline.of(data.times)
    fresh = read_like(save("station;date;temp\nAue;01/02/2019;-999\nAue;02/02/2019;1,5"), *like)
    assert fresh.times.tolist() == [pd.Timestamp("2019-02-02")] and fresh.x.item() == 1.5
    for other in (save(wide.to_csv()), long[1:].rename(columns={"temp": "t2m"}).iloc[:, :3]):
        assert torch.equal(read_like(other, *like).x[1:], torch.from_numpy(truth[1:, :, :1]))
    with pytest.raises(InputError, match="'warm' is not a finite number"):
        read_like(save("station;date;temp\nAue;01/02/2019;warm\nAue;02/02/2019;1"), *like)


def test_fresh_times_follow_a_clock_change():
    midnights = pd.date_range("2023-10-20", periods=25, tz="America/New_York")
    times = midnights.tz_convert("UTC").tz_localize(None)
    timeline = Timeline.of(read_table(frame(times[:10])).times)
    for start in (10, 20):
        fresh = read_like(frame(times[start:]), None, timeline)
        assert timeline.positions(fresh.times).tolist() == list(range(start, 25))


@pytest.mark.parametrize("rule", ["MS", "ME", "3MS"])
def test_finer_fresh_data_is_summed_or_averaged_on_request(rule, noted):
    timeline = Timeline.of(pd.date_range("2020-01", periods=9, freq=rule))
    days = frame(pd.date_range("2023-01-01", "2023-04-10"))
    with pytest.raises(InputError, match=r"step of 1 day.* month.*data.aggregate=sum"):
        read_like(days, None, timeline)
    periods = days.set_index("date").a.resample(rule)
    mean, total = (read_like(days, None, timeline, aggregate=how) for how in ("mean", "sum"))
    assert mean.times.tolist() == list(periods.mean().index)
    np.testing.assert_allclose(mean.x.ravel(), periods.mean())
    np.testing.assert_array_equal(total.x.ravel(), [*periods.sum()[:-1], np.nan])
    assert noted(total, "1 total counted as missing")

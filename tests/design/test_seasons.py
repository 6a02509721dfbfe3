import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from tvlds.design.cycles import calendar_seasons
from tvlds.design.seasons import Season, resolve_seasons
from tvlds.design.timeline import Timeline
from tvlds.errors import InputError


def noise(steps, nodes=10, seed=0):
    random = np.random.default_rng(seed)
    shocks = random.normal(size=(nodes, steps)) + 0.5 * random.normal(size=steps)
    return lfilter([1], [1, -0.5], shocks)


def shape(period, steps):
    return 2 * np.random.default_rng(period).normal(size=period)[np.arange(steps) % period]


def periods(season, x, timeline=None):
    return [each.period for each in resolve_seasons(season, x, timeline)]


def dated(start, steps, step, zone=None):
    times = pd.date_range(start, periods=steps, freq=step, tz=zone)
    return times, Timeline.of(times)


@pytest.mark.parametrize(("period", "steps"), [(2, 60), (7, 30), (13, 80), (25, 100), (60, 110)])
def test_the_exact_period_is_found_through_trends_gaps_and_spikes(period, steps):
    x = noise(steps) + shape(period, steps) + 0.1 * np.arange(steps)
    x[np.random.default_rng(0).random(x.shape) < 0.1] = np.nan
    x[0, 9], x[1], x[2], x[3] = 1e6, np.nan, 5, x[3] * 1e6
    assert periods("auto", x) == [period]


def test_a_strong_harmonic_is_not_a_season():
    angle = 2 * np.pi * np.arange(240) / 24
    assert periods("auto", noise(240) + 4 * np.sin(2 * angle) + 2 * np.sin(angle)) == [24]


def test_unrelated_and_nested_seasons():
    assert periods("auto", noise(400) + shape(7, 400) + shape(30, 400)) == [7, 30]
    hour = np.arange(600)
    day = noise(600) + 4 * np.sin(2 * np.pi * hour / 24)
    week = day - 4 * (hour % 168 >= 120)
    assert periods("auto", week) == periods(24, week) == [24, 168]
    assert periods("auto", day) == periods(24, day) == [24]


def test_noise_walks_and_curves_have_no_season():
    series = [noise(100, seed=seed) for seed in range(10)]
    series += [x.cumsum(1) for x in series]
    line = np.tile(np.arange(100.0), (3, 1))
    series += [line, line**2, 1.05**line, 0 * line, np.nan * line, line[:, :3]]
    assert sum(bool(periods("auto", x)) for x in series) == 0


def test_epidemics_whose_timing_and_size_vary_have_the_year_as_their_season():
    random, week = np.random.default_rng(0), np.arange(120)
    peaks = 20 + 52 * np.arange(3) + np.array([-3, 2, -1]) + random.normal(size=(20, 3))
    waves = np.exp(-(((week - peaks[..., None]) / 6) ** 2)) * np.array([[60], [200], [100]])
    assert periods("auto", random.poisson(3 + waves.sum(1))) == [52]


def test_an_exact_cycle_has_one_season():
    assert periods("auto", np.tile(shape(9, 100) + np.arange(100), (3, 1))) == [9]


def test_the_day_follows_the_local_clock():
    times, timeline = dated("2023-03-13", 700, "h", "Europe/Berlin")
    x = noise(700) + 5 * (times.hour == 8) + 3 * (times.day_of_week >= 5)
    day, week = resolve_seasons("auto", x, timeline)
    assert (day.name, week.name) == ("day", "week")
    np.testing.assert_array_equal(day.phases(timeline, 0, 700), times.hour)
    np.testing.assert_array_equal(
        week.phases(timeline, 5, 700), (times.day_of_week * 24 + times.hour)[5:]
    )
    assert resolve_seasons([168, "day"], x, timeline) == [day, week]
    assert resolve_seasons("auto", noise(700), timeline) == []
    assert periods("auto", noise(700) + shape(11, 700), timeline) == [11]


def test_business_days_have_a_week_of_five():
    times, timeline = dated("2023-03-15", 60, "B")
    (week,) = resolve_seasons("auto", noise(60) + 3 * (times.day_of_week == 4), timeline)
    assert (week.name, week.period) == ("week", 5)
    np.testing.assert_array_equal(week.phases(timeline, 0, 60), times.day_of_week)
    assert Season.from_state(json.loads(json.dumps(week.state()))) == week


@pytest.mark.parametrize(("step", "period"), [("D", 365), ("W", 52), ("MS", 12), ("QE", 4)])
def test_the_year_does_not_drift(step, period):
    times, timeline = dated("1990-01-01", 30 * period, step)
    fraction = np.asarray(times.day_of_year - 1) / 366
    x = noise(5 * period) + 4 * np.sin(2 * np.pi * fraction[: 5 * period] + 1)
    (year,) = resolve_seasons("auto", x, timeline)
    assert (year.name, year.period) == ("year", period)
    assert np.abs(year.phases(timeline, 0, len(times)) + 0.5 - fraction * period).max() < 1.5


@pytest.mark.parametrize("step", ["YS", "7h", "500ms"])
def test_steps_that_fit_no_day_or_week(step):
    assert {each.name for each in calendar_seasons(dated("2000", 5, step)[1])} <= {"year"}


@pytest.mark.parametrize("bad", [0, 1, -7, 2.5, True, "weekly", "week", np.nan, np.inf, [7, None]])
def test_bad_seasons_are_refused(bad):
    with pytest.raises(InputError, match="season holds"):
        resolve_seasons(bad, noise(30))


def test_given_seasons_are_kept_whatever_the_data_shows():
    assert periods(None, noise(30)) == periods([], noise(30)) == []
    assert periods(52.0, noise(30)) == [52]
    assert periods((12, 7, np.int64(7)), noise(30)) == [7, 12]
    assert periods(52.18, noise(30), dated("2020", 30, "W")[1]) == [52]

"""Find the step of a set of times, and give each its slot on the regular axis."""

import datetime
import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from tvlds.design.timeline import Timeline, describe_time, duration_of, months_in
from tvlds.design.weekly import WeeklyPattern
from tvlds.errors import InputError
from tvlds.reading.options import Options
from tvlds.reading.times.dates import DAY, HOUR, SECOND
from tvlds.reading.times.stamps import NAT, Stamps, period_bounds
from tvlds.reading.wording import count, setting

Moment: TypeAlias = str | int | datetime.date | pd.Period | None
Step: TypeAlias = str | int | datetime.timedelta | pd.DateOffset | None

ROUND_STEPS = np.array(
    [number * unit for unit in (SECOND, 60 * SECOND) for number in (1, 2, 5, 10, 15, 20, 30)]
    + [number * HOUR for number in (1, 2, 3, 4, 6, 8, 12, 24, 7 * 24, 14 * 24)]
)
MONTH = 30.44 * DAY
STEP_WORDS = {"sec": "s", "min": "min", "hour": "h", "h$": "h", "da|d$": "D", "w(eek|$)": "W"}
STEP_WORDS |= {"month|(?-i:M)$": "MS", "quarter|q$": "QS", "year|annual|y$": "YS"}
COMMON_GAP = 0.1  # the step is the shortest gap that makes up this share of all gaps
STRAY_SHARE = 0.05  # up to this share of rows may be left out for falling between steps


@dataclass
class Axis:
    """The position on `timeline` of each distinct time, counted from `start`; -1 if it has none.

    Attributes:
        finer: the times as numbers, if the step is longer than the data's own.
    """

    slots: np.ndarray
    timeline: Timeline
    finer: np.ndarray | None = None
    start: int = 0

    def index(self, first: int, size: int) -> pd.Index:
        return self.timeline.times(self.start + first, self.start + first + size)


def lay_out(stamps: Stamps, node: np.ndarray, time: np.ndarray, options: Options) -> Axis:
    """Slots for all of `stamps`, from the rows in use: their nodes and their `time` numbers."""
    rows = np.bincount(time, minlength=len(stamps.wall))
    used = rows > 0
    step, months, ends = _given_step(options.step, stamps.dated)
    given = bool(step or months)
    if not given:
        step, months = own_step(stamps, node, time)
        if not step and stamps.dated:
            raise InputError(
                f"The data has one time only, so its step is unknown. Set {setting('step', '1D')}."
            )
    if months:
        return _monthly(stamps.wall, used, months, ends, given, options)
    times, zone = choose_clock(stamps, used, step or 1, rows, options)
    used &= times != NAT
    if not used.any():
        raise InputError(f"No row has a usable time. Check {setting('timezone')}.")
    slots = np.full(len(times), -1)
    slots[used], origin, step, finer = _fit(
        times[used], rows[used], step or 1, stamps.dated, given, options
    )
    timeline = even_timeline(origin, step, stamps.dated, zone)
    return Axis(slots, timeline, times if finer else None)


def own_step(stamps: Stamps, node: np.ndarray, time: np.ndarray) -> tuple[int, int]:
    """The data's step as a length, and in months if it is such; 0 if it has one time only."""
    gaps = _gaps(stamps.wall, node, time)
    step = _usual_gap(gaps, stamps.dated) if len(gaps) else 0
    if stamps.dated and _is_monthly(stamps.wall[np.flatnonzero(np.bincount(time))], step):
        return step, _usual_gap(np.maximum(np.round(gaps / MONTH).astype(np.int64), 1), False)
    return step, 0


def even_timeline(origin: int, step: int, dated: bool = True, zone: Any = None) -> Timeline:
    """From microseconds since 1970, in UTC if there is a zone; or from the user's own count."""
    if not dated:
        return Timeline(origin, step)
    first = pd.Timestamp(np.datetime64(origin, "us"))
    if zone is not None:
        first = first.tz_localize("UTC").tz_convert(zone)
    days, rest = divmod(step, DAY)
    return Timeline(
        first, to_offset(pd.Timedelta(microseconds=step) if rest else f"{days}D").freqstr
    )


def monthly_timeline(month: int, step: int, ends: bool | None = False) -> Timeline:
    first = pd.Timestamp(np.datetime64(month, "M")).as_unit("us")
    first = first + pd.offsets.MonthEnd() if ends else first
    return Timeline(first, to_offset(f"{step}{'ME' if ends else 'MS'}").freqstr)


def regular_times(start: Any, step: Any, size: int) -> pd.Index:
    """Times for series that have none: from a date or a number, or else from 0."""
    if start is None or (isinstance(start, int) and not isinstance(step, str)):
        if isinstance(step, str) and not step.isdigit():
            raise InputError(f"A step of {step} needs the first date, {setting('start')}.")
        return Timeline(start or 0, _given_step(step, False)[0] or 1).times(0, size)
    if step is None:
        raise InputError(f"A first date needs a step too, such as {setting('step', '7D')}.")
    first = period_bounds("start", start, dated=True)[0]
    if pattern := WeeklyPattern.parse(step):
        first = int(pattern.clock(pattern.count(first - 1) + 1))
        return Timeline(pd.Timestamp(np.datetime64(first, "us")), str(pattern)).times(0, size)
    length, months, ends = _given_step(step, dated=True)
    if months:
        month = int(np.datetime64(first, "us").astype("datetime64[M]").astype(np.int64))
        return monthly_timeline(month, months, ends).times(0, size)
    return even_timeline(first, length).times(0, size)


def _given_step(step: Any, dated: bool) -> tuple[int, int, bool | None]:
    """The user's step as a length or a number of months, and whether it means month ends."""
    if step is None:
        return 0, 0, None
    if dated and (pattern := WeeklyPattern.parse(step)):
        return pattern.step, 0, None
    try:
        if not dated and int(step) == float(step) >= 1:
            return int(step), 0, None
        if dated:
            offset = to_offset(_pandas_spelling(step) if isinstance(step, str) else step)
            if offset.n > 0 and (months := months_in(offset)):
                return 0, months, offset.rule_code[1] == "E"
            if (length := duration_of(offset) // pd.Timedelta(microseconds=1)) > 0:
                return length, 0, None
    except (ValueError, TypeError, OverflowError):
        pass
    expected = "such as 1h, 1D, B, 7D or month" if dated else "a whole number, as the times are"
    raise InputError(f"{setting('step')} must be {expected}, not {step!r}.")


def _pandas_spelling(step: str) -> str:
    word = step.lstrip("0123456789 ")
    for pattern, unit in STEP_WORDS.items():
        if re.match(pattern, word, re.IGNORECASE):
            return step.removesuffix(word).strip() + unit
    return step


def _gaps(times: np.ndarray, node: np.ndarray, time: np.ndarray) -> np.ndarray:
    """The gaps between a node's successive times; between any times, if no node has two."""
    sampled = node % (1 + len(node) // 2_000_000) == 0
    node, times = node[sampled], times[time[sampled]]
    order = np.lexsort((times, node))
    gaps = np.diff(times[order])[np.diff(node[order]) == 0]
    return gaps[gaps > 0] if gaps.any() else np.diff(np.unique(times))


def _usual_gap(gaps: np.ndarray, dated: bool) -> int:
    lengths, counts = np.unique(gaps, return_counts=True)
    if dated and counts.max() <= len(gaps) / 2:  # a logger's clock wanders around a round step
        nearest = ROUND_STEPS[np.searchsorted((ROUND_STEPS[1:] + ROUND_STEPS[:-1]) / 2, gaps)]
        rounded = np.where(np.abs(gaps - nearest) <= nearest / 7.5, nearest, gaps)
        lengths, counts = np.unique(rounded, return_counts=True)
    common = counts >= min(COMMON_GAP * len(gaps), counts.max())
    return int(lengths[common][0])


def _is_monthly(wall: np.ndarray, step: int) -> bool:
    if step < 27.5 * DAY or abs(step - round(step / MONTH) * MONTH) > 3 * DAY:
        return False
    dates = pd.DatetimeIndex(wall.view("datetime64[us]"))
    calendar = dates.day.nunique() == 1 or dates.is_month_end.all()
    return bool(calendar or ((wall - wall[0]) % step).any())


def _monthly(
    wall: np.ndarray,
    used: np.ndarray,
    step: int,
    ends: bool | None,
    given: bool,
    options: Options,
) -> Axis:
    dates = pd.DatetimeIndex(wall[used].view("datetime64[us]"))
    month = dates.to_numpy().astype("datetime64[M]").astype(np.int64)
    origin = int(month.min())
    if ((month - origin) % step).any():
        step = step if given else int(np.gcd.reduce(month - origin))
        origin -= origin % step if given else 0
    if ends is None:
        ends = bool(dates.is_month_end.all())
    averaged = given and len(np.unique((month - origin) // step)) < len(dates)
    if not averaged and not (dates.is_month_end if ends else dates.is_month_start).all():
        options.note(
            f"Each date stands for its month, named by its {'last' if ends else 'first'} day."
        )
    slots = np.full(len(wall), -1)
    slots[used] = (month - origin) // step
    if averaged and ends:  # a period is named by its last month
        origin += step - 1
    return Axis(slots, monthly_timeline(origin, step, ends), wall if averaged else None)


def choose_clock(
    stamps: Stamps, used: np.ndarray, step: int, rows: np.ndarray, options: Options
) -> tuple[np.ndarray, Any]:
    """Count in UTC for steps under a day, and on the local clock for longer ones."""
    if stamps.utc is None:
        return stamps.wall, None
    unclear = used & (stamps.utc == NAT)
    wall_even, utc_even = (
        len(np.unique(times[used & ~unclear] % step)) <= 1 for times in (stamps.wall, stamps.utc)
    )
    if step >= DAY:
        by_utc = utc_even and not wall_even and not unclear.any() and options.timezone is None
        return (stamps.utc if by_utc else stamps.wall), None
    if wall_even and not utc_even:
        return stamps.wall, None
    if unclear.any():
        options.caution(
            f"Left out {count(rows[unclear].sum(), 'row')} at times that a clock change in "
            f"{stamps.zone} repeats or skips, such as {show_time(stamps.wall[unclear].min())}."
        )
    return stamps.utc, stamps.zone


def _fit(
    times: np.ndarray, rows: np.ndarray, step: int, dated: bool, given: bool, options: Options
) -> tuple[np.ndarray, int, int, bool]:
    """The slots, the origin, the step (finer, if need be), and whether times share slots."""
    first = int(times.min())
    phases, which = np.unique(times % step, return_inverse=True)
    shares = np.bincount(which, rows) / rows.sum()
    phase = int(phases[shares.argmax()])
    near_round = np.minimum(phases, step - phases).max() < step / 4
    if dated and step <= DAY and shares.max() < 0.5 and near_round:
        phase = 0
    origin = first - (first - phase + step // 2) % step + step // 2
    slots, off = np.divmod(times - origin + step // 2, step)
    off = np.abs(off - step // 2)
    if not off.any():
        return slots, origin, step, False
    words = even_timeline(origin, step, dated).describe()
    example = show_time(times[off > 0].min(), dated)
    moved = count(rows[off > 0].sum(), "row")
    near = off < step / 4
    if near.all():
        options.note(f"Moved {moved} to the nearest step of {words}, such as {example}.")
        return slots, origin, step, False
    if given:
        origin = first - first % (min(step, DAY) if dated else step)
        return (times - origin) // step, origin, step, True
    if rows[~near].sum() <= STRAY_SHARE * rows.sum():
        options.caution(
            f"Left out {count(rows[~near].sum(), 'row')} between the steps of {words}, such as "
            f"{show_time(times[~near].min(), dated)}. To use them, set {setting('step')}."
        )
        options.decide(step=None)
        return np.where(near, slots, -1), origin, step, False
    finest = int(np.gcd.reduce(times - first))
    if dated and finest % DAY and len(times) < 0.2 * np.ptp(times) / finest:
        longer = "1D" if step > 12 * HOUR else "1h"
        raise InputError(
            f"The times are irregular: they are often {words} apart, but {moved} fall between, "
            f"such as {example}. Set {setting('step', longer)}, or another step, to average the "
            "values within each step."
        )
    return (times - first) // finest, first, finest, False


def show_time(time: Any, dated: bool = True) -> str:
    return describe_time(pd.Timestamp(np.datetime64(int(time), "us")) if dated else time)


def period_edges(timeline: Timeline, times: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Where the period that each of `times` names begins, and where it is over, as numbers."""
    if isinstance(timeline.step, int):
        return times.to_numpy(), times.to_numpy() + timeline.step
    if months := timeline.months:
        month = times.tz_localize(None).to_numpy().astype("datetime64[M]")
        month = month - (months - 1 if times.is_month_end.all() else 0)
        first, after = (
            each.astype("datetime64[us]").view("i8") for each in (month, month + months)
        )
        return first, after
    first = times.as_unit("us").asi8
    length = pd.Timedelta(timeline.duration) // pd.Timedelta(microseconds=1)
    return first, first + length

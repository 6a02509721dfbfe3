"""The cells of a time column to times: dates, dates coded as numbers, or plain step counts."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tvlds.errors import InputError
from tvlds.reading.cells import matches
from tvlds.reading.numbers import plain_floats
from tvlds.reading.options import Options
from tvlds.reading.roles import NAMES
from tvlds.reading.times.dates import DAY, SECOND, parse_dates, parse_with_format
from tvlds.reading.times.weeks import read_weeks
from tvlds.reading.wording import quote, setting

NAT = np.iinfo(np.int64).min
COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
COUNTING_NAMES = ("t", "step", "timestep", "period", *NAMES["week"], *NAMES["quarter"])
NAMED_FORMS = ("integer", "excel", "unix", "week", "epiweek")
SPLIT_YEAR = r"(?:18|19|20)\d\d[-/–](?:\d\d){1,2}"
EXCEL_DAYS_TO_1970 = 25_569
UNIX_UNITS = (1, 10**3, 10**6, 10**9)  # to the second


@dataclass
class Stamps:
    """Distinct times as int64: microseconds since 1970 if `dated`, else the user's own count.

    Attributes:
        wall: as the local clock shows them; NAT if unreadable.
        utc: the instants, if a zone is known; NAT for a time that a clock change makes unclear.
    """

    wall: np.ndarray
    dated: bool = True
    utc: np.ndarray | None = None
    zone: Any = None


def read_stamps(
    text: pa.Array,
    column: str,
    place: Callable[[int], str],
    options: Options,
    usual_dayfirst: bool | None = None,
) -> Stamps:
    """Read distinct cells of the time column, whose folded name is `column`."""
    form = options.time_format
    if form not in (None, *NAMED_FORMS) and "%" not in str(form):
        raise InputError(
            f"{setting('time_format')} must be {', '.join(NAMED_FORMS)} or a pattern such as "
            f"%d/%m/%Y, not {form!r}."
        )
    if form in (None, "integer") and _are_split_years(text):
        options.note(f"Years such as {text[0]} are named by their first.")
        text = pc.utf8_slice_codeunits(text, 0, 4)
    if (
        form in (None, "week", "epiweek")
        and (weeks := read_weeks(text, column, options)) is not None
    ):
        return _zoned(weeks, np.full(len(text), np.nan), text, place, options)
    if column in NAMES["quarter"] and matches(text, r"^(19|20)\d\d\.?[1-4]$").all():
        text = pc.replace_substring_regex(text, r"\.?(\d)$", r"Q\1")
    if form is None or "%" not in form:
        numbers = plain_floats(text)
        if form is None and np.isfinite(numbers).mean() > 0.5:
            text = pc.replace_substring_regex(text, r"\.0+$", "")
            form = _numeric_form(text, numbers, column, options)
            options.decide(time_format=form)
    if form == "integer":
        return Stamps(_count_steps(numbers, options), dated=False)
    if form == "excel":
        seconds = np.round((numbers - EXCEL_DAYS_TO_1970) * (DAY / SECOND))
        return _zoned(_whole(seconds * SECOND), np.full(len(text), np.nan), text, place, options)
    if form == "unix":
        size = np.nanmedian(np.abs(numbers))
        unit = next((unit for unit in UNIX_UNITS if size < 1e10 * unit), UNIX_UNITS[-1])
        return _zoned(_whole(numbers / unit * SECOND), np.zeros(len(text)), text, place, options)
    if form is None:
        wall, offset = parse_dates(text, place, options, usual_dayfirst)
    else:
        wall, offset = parse_with_format(text, form)
    return _zoned(wall.view(np.int64), offset, text, place, options)


def in_period(stamps: Stamps, options: Options) -> np.ndarray:
    """Which times lie from `start` to `end`; an end of 2019-06 includes all of June."""
    inside = np.ones(len(stamps.wall), dtype=bool)
    if options.start is not None:
        inside &= stamps.wall >= period_bounds("start", options.start, stamps.dated)[0]
    if options.end is not None:
        inside &= stamps.wall <= period_bounds("end", options.end, stamps.dated)[1]
    return inside


def period_bounds(keyword: str, value: Any, dated: bool) -> tuple[int, int]:
    try:
        if not dated:
            return int(value), int(value)
        if re.match(r"\d{4}", str(value)):
            period = pd.Period(str(value))
            first, after = period.start_time.as_unit("us"), (period + 1).start_time.as_unit("us")
            return int(first.asm8.view("i8")), int(after.asm8.view("i8")) - 1
    except (ValueError, TypeError, OverflowError):
        pass
    expected = "a date such as 2019, 2019-06 or 2019-06-30" if dated else "a whole number"
    raise InputError(f"{setting(keyword)} must be {expected}, not {value!r}.")


def _are_split_years(text: pa.Array) -> bool:
    """Whether all cells are like 2010-11 or 2010/2011: fiscal years, and not months or weeks."""
    if not 1 < len(text) < 1000 or not matches(text, f"^{SPLIT_YEAR}$").all():
        return False
    return all((int(cell[:4]) + 1) % 100 == int(cell[-2:]) for cell in text.to_pylist())


def _numeric_form(text: pa.Array, numbers: np.ndarray, column: str, options: Options) -> str | None:
    """What a column of numbers stands for. Most cells decide, so one typo does not."""
    typical = float(np.nanmedian(numbers))
    digits = len(f"{abs(typical):.0f}")
    if digits in COMPACT and matches(text, r"^(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])").mean() > 0.7:
        readable = ~np.isnat(parse_with_format(text, COMPACT[digits])[0])
        if readable.mean() > 0.7:
            return COMPACT[digits]
    if matches(text, r"^(0?[1-9]|1[0-2])\.(19|20)\d\d$").all():
        return None
    if column in COUNTING_NAMES and typical < 1e8:
        return "integer"
    if any(1e8 * unit <= typical < 5e9 * unit for unit in UNIX_UNITS):
        options.note(f"Times were read as Unix time; else set {setting('time_format', 'integer')}.")
        return "unix"
    if np.nanmin(numbers) >= 20_000 and typical < 70_000:
        if column not in NAMES["date"] and not (numbers % 1 > 0).any():
            raise InputError(
                f"Times such as {typical:.0f} may be a spreadsheet's day numbers or a count of "
                f"steps. Set {setting('time_format', 'excel')} or time_format='integer'."
            )
        options.note(
            "Times were read as a spreadsheet's day numbers; else set "
            f"{setting('time_format', 'integer')}."
        )
        return "excel"
    return "integer"


def _count_steps(numbers: np.ndarray, options: Options) -> np.ndarray:
    """Whole numbers stand as they are; 0.0, 0.1, 0.2, … are counted in steps."""
    known = np.unique(numbers[np.isfinite(numbers)])
    if (known % 1 == 0).all():
        return _whole(numbers)
    gaps = np.diff(known)
    step = gaps[gaps < 1.5 * gaps.min()].mean() if len(gaps) else 1.0
    counted = (numbers - known[0]) / step
    if np.nanmax(np.abs(counted - np.round(counted))) > 0.25:
        raise InputError(
            f"The times {known[0]:g}, {known[1]:g}, … are neither dates nor evenly spaced numbers. "
            f"Set {setting('time_column')} or {setting('time_format')}."
        )
    options.note(f"Times are counted in steps of {step:g} from {known[0]:g}.")
    return _whole(counted)


def _whole(numbers: np.ndarray) -> np.ndarray:
    usable = np.abs(numbers) < 2.5e17  # the year 9999
    return np.where(usable, np.round(np.where(usable, numbers, 0)).astype(np.int64), NAT)


def _zoned(
    wall: np.ndarray,
    offset: np.ndarray,
    text: pa.Array,
    place: Callable[[int], str],
    options: Options,
) -> Stamps:
    stated = ~np.isnan(offset) & (wall != NAT)
    unstated = np.isnan(offset) & (wall != NAT)
    zone = options.timezone
    if zone is None and not stated.any():
        return Stamps(wall)
    if zone is None and unstated.any():
        one, other = int(stated.argmax()), int(unstated.argmax())
        raise InputError(
            f"{quote(text[one])} ({place(one)}) has a time zone and {quote(text[other])} "
            f"({place(other)}) has none. Name the zone of such times with {setting('timezone')}."
        )
    utc = np.where(stated, wall - np.nan_to_num(offset).astype(np.int64), NAT)
    if zone is None:
        offsets = np.unique(offset[stated])
        if len(offsets) > 1 or not 0 < abs(offsets[0]) < DAY:
            return Stamps(wall, True, utc, "UTC")
        shift = datetime.timedelta(microseconds=int(offsets[0]))
        return Stamps(wall, True, utc, datetime.timezone(shift))
    local = _index(wall[unstated]).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    utc[unstated] = local.asi8
    wall = wall.copy()
    wall[stated] = _index(utc[stated]).tz_localize("UTC").tz_convert(zone).tz_localize(None).asi8
    return Stamps(wall, True, utc, zone)


def _index(times: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times.view("datetime64[us]"))

"""Written dates to instants. The order of day and month is read off the data or asked for."""

import datetime
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import to_numpy
from tvlds.reading.options import Options
from tvlds.reading.roles import fold
from tvlds.reading.wording import quote, setting

SECOND = 10**6  # instants are counted in microseconds
HOUR = 3600 * SECOND
DAY = 24 * HOUR
EPOCH = datetime.date(1970, 1, 1)

_MONTH_NAMES = (
    "jan ene gen|feb fev|mar mrz maa mrt|apr avr abr|may mai mag mei|jun juin giu|jul juil lug|"
    "aug aou ago|sep set|oct okt ott out|nov|dec dez dic"
)
MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES.split("|"), 1)
    for name in names.split()
}
ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
ZONES |= {"MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "EST": -5, "EDT": -4, "CDT": -5}
ZONES |= {"MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

_CLOCK = re.compile(
    r"(?:[T_]|,?\s+|(?<=\d{4}):)(?P<hour>\d{1,2})"
    r"(?:[:h.]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?|h)?"
    r"\s*(?:(?P<half>[AP])\.?M\.?)?\s*(?:Uhr)?"
    rf"(?P<zone>{'|'.join(ZONES)})?\s*(?P<offset>[-+]\d\d?(?::?\d\d)?)?(?:\[\S+\])?$",
    re.IGNORECASE,
)
# UK-AIR puts ## before provisional days.
_PREFIX = re.compile(r"^((mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+|##(?=\d))", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年]\s?(\d\d?)(?:[-/.月]\s?(\d\d?))?[日月.]?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_MONTH_YEAR = re.compile(r"(\d\d?)[-/.](\d{4})")
_PERIOD = re.compile(r"(\d{4})[- ]?([QWM])(\d\d?)|Q(\d)[- /]?(\d{4})", re.IGNORECASE)
_WORD = r"([^\W\d]{3,10})\.?"
_DAY_NAME_YEAR = re.compile(rf"(\d\d?)(?:st|nd|rd|th|er|\.)?[-/ ]?{_WORD},?[-/ ]?(\d{{4}}|\d\d)")
_NAME_DAY_YEAR = re.compile(rf"{_WORD}[-/ ](?:(\d\d?)(?:st|nd|rd|th)?,?[-/ ])?(\d{{4}})")
_YEAR_NAME_DAY = re.compile(rf"(\d{{4}})[-/ ]{_WORD}(?:[-/ ](\d\d?))?")


@dataclass
class Written:
    """A date in its readings, as days since 1970 or None; `mark` is set if they can differ."""

    day_first: int | None
    month_first: int | None
    year_first: int | None = None
    mark: str = ""


def parse_dates(
    text: pa.Array, place: Callable[[int], str], options: Options, usual_dayfirst: bool | None
) -> tuple[np.ndarray, np.ndarray]:
    """Clock readings (NaT if unreadable) and UTC offsets in microseconds (NaN if none)."""
    try:
        return to_numpy(text.cast(pa.timestamp("us"))), np.full(len(text), np.nan)
    except pa.ArrowInvalid:
        cells = text.to_pylist()
    parts = [_split(cell) for cell in cells]
    written = [part[0] for part in parts]
    days = [date.day_first if date else None for date in written]
    for mark in "/.-":
        group = [index for index, date in enumerate(written) if date and date.mark == mark]
        dates = [date for date in written if date and date.mark == mark]

        def where(member: int, group: list[int] = group) -> str:
            return f"{quote(cells[group[member]])} ({place(group[member])})"

        if not dates:
            continue
        day_first = _is_day_first(dates, where, options, usual_dayfirst)
        options.decide(dayfirst=day_first)
        if not day_first:
            for index, date in zip(group, dates, strict=True):
                days[index] = date.month_first
    wall = [
        None if day is None else day * DAY + part[1] for day, part in zip(days, parts, strict=True)
    ]
    return np.array(wall, dtype="datetime64[us]"), np.array([part[2] for part in parts])


def parse_with_format(text: pa.Array, time_format: str) -> tuple[np.ndarray, np.ndarray]:
    zoned = "%z" in time_format.lower()
    try:
        times = pd.to_datetime(text.to_pylist(), format=time_format, errors="coerce", utc=zoned)
    except (ValueError, re.error) as error:
        raise InputError(f"{setting('time_format')} is not a valid format: {error}") from None
    wall = times.tz_localize(None).to_numpy().astype("datetime64[us]")
    return wall, np.full(len(text), 0.0 if zoned else np.nan)


def is_date(cell: str) -> bool:
    written = _split(cell)[0]
    return written is not None and (written.day_first, written.month_first) != (None, None)


def _is_day_first(
    dates: list[Written], where: Callable[[int], str], options: Options, usual: bool | None
) -> bool:
    if options.dayfirst is not None:
        return options.dayfirst
    by_day = [i for i, d in enumerate(dates) if d.month_first is None and d.day_first is not None]
    by_month = [i for i, d in enumerate(dates) if d.day_first is None and d.month_first is not None]
    ask = f"Set {setting('dayfirst', True)} or dayfirst=False."
    _refuse_year_first(dates, bool(by_month), where)
    if by_day and by_month:
        raise InputError(
            f"The dates mix two orders: {where(by_day[0])} has the day first and "
            f"{where(by_month[0])} the month. Write them all in one order."
        )
    differing = [i for i, date in enumerate(dates) if date.day_first != date.month_first]
    if by_day or by_month or not differing:
        return not by_month
    if usual is not None:
        return usual
    if dates[0].mark != ".":
        raise InputError(
            f"The date {where(differing[0])} is ambiguous: no date in the data shows whether "
            f"the day or the month comes first. {ask}"
        )
    options.caution(
        f"Dates with points were read day first; else set {setting('dayfirst', False)}."
    )
    return True


def _refuse_year_first(dates: list[Written], month_first: bool, where: Callable) -> None:
    """19/01/21, 19/01/22, … are more likely days of 2019 than the 19th of January each year."""
    other = [date.year_first for date in dates if date.year_first is not None]
    usual = [date.month_first if month_first else date.day_first for date in dates]
    valid = [day for day in usual if day is not None]
    if len(other) == len(dates) and (not valid or np.ptp(other) < np.ptp(valid) / 2):
        layout = dates[0].mark.join(["%y", "%m", "%d"])
        raise InputError(
            f"The date {where(0)} is ambiguous: its two-digit year may come first or last. "
            f"Set {setting('time_format', layout)}, or {setting('dayfirst')} if it is last."
        )


def _split(cell: str) -> tuple[Written | None, int, float]:
    """The date, the microseconds since midnight and the UTC offset."""
    cell = _PREFIX.sub("", cell if cell.isascii() else unicodedata.normalize("NFKC", cell))
    clock = _CLOCK.search(cell, 6)
    if clock is None or (written := _date(cell[: clock.start()])) is None:
        return _date(cell), 0, np.nan
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] in "pP") if hour <= 12 else 99
    since_midnight = hour * HOUR + round((60 * minute + second) * SECOND)
    if minute > 59 or second > 60 or since_midnight > DAY:
        return None, 0, np.nan
    offset = ZONES[clock["zone"].upper()] * HOUR if clock["zone"] else np.nan
    if clock["offset"]:
        digits = clock["offset"][1:].replace(":", "")
        hours, minutes = (digits[:-2], digits[-2:]) if len(digits) > 2 else (digits, "0")
        offset = int(clock["offset"][0] + "1") * (int(hours) * 60 + int(minutes)) * 60 * SECOND
    return written, since_midnight, offset


@lru_cache(maxsize=4096)
def _date(text: str) -> Written | None:
    if found := _YEAR_LAST.fullmatch(text):
        first, mark, second, last = found.groups()
        year_first = _days(first, second, last) if len(first) == len(last) == 2 else None
        return Written(_days(last, second, first), _days(last, first, second), year_first, mark)
    if found := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        day = _days(*found.groups())
    elif found := _MONTH_YEAR.fullmatch(text):
        day = _days(found[2], found[1], 1)
    elif found := _PERIOD.fullmatch(text):
        day = _period(int(found[1] or found[5]), found[2] or "Q", int(found[3] or found[4]))
    elif found := _DAY_NAME_YEAR.fullmatch(text):
        day = _days(found[3], month_number(found[2]), found[1])
    elif found := _NAME_DAY_YEAR.fullmatch(text):
        day = _days(found[3], month_number(found[1]), found[2])
    elif found := _YEAR_NAME_DAY.fullmatch(text):
        day = _days(found[1], month_number(found[2]), found[3])
    else:
        return None
    return Written(day, day)


def month_number(word: str) -> int:
    word = fold(word)
    return MONTHS.get(word[:4]) or MONTHS.get(word[:3], 0)


def _period(year: int, kind: str, number: int) -> int | None:
    if kind in "wW":
        try:
            return (datetime.date.fromisocalendar(year, number, 1) - EPOCH).days
        except ValueError:
            return None
    return _days(str(year), 3 * number - 2 if kind in "qQ" else number, 1)


def _days(year: str, month: str | int, day: str | int | None) -> int | None:
    full_year = int(year) if len(year) > 2 else 1969 + (int(year) - 69) % 100
    try:
        return (datetime.date(full_year, int(month), int(day or 1)) - EPOCH).days
    except ValueError:
        return None

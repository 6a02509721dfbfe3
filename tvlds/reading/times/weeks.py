"""Numbered weeks, such as 2019-W23 or 201923, to the days on which they begin."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tvlds.reading.cells import matches, to_numpy
from tvlds.reading.options import Options
from tvlds.reading.roles import NAMES
from tvlds.reading.times.dates import DAY
from tvlds.reading.wording import setting

_LETTERED = r"(?i)^(19|20)\d\d[-_ ]?W\d\d?$"
_BARE = r"^(19|20)\d\d[-_/]?(0[1-9]|[1-4]\d|5[0-3])(\.0)?$"
_PARTS = r"(?i)^(?P<year>\d{4})[-_/ ]?W?(?P<week>\d\d?)(?:\.0)?$"
FIRST_WEEKDAY = {"week": 0, "epiweek": 6}  # ISO weeks begin on Monday, the US CDC's on Sunday


def read_weeks(text: pa.Array, column: str, options: Options) -> np.ndarray | None:
    """Microseconds since 1970, NaT where a cell is no week; None if the cells are not weeks."""
    lettered = matches(text, _LETTERED)
    valid = lettered | matches(text, _BARE)
    if valid.mean() <= 0.7 and not options.time_format:
        return None
    parts = pc.extract_regex(text.filter(valid), _PARTS)
    year, week = (to_numpy(parts.field(name).cast(pa.int64())) for name in ("year", "week"))
    named = options.time_format or lettered.any() or column in NAMES["week"]
    if not named and ((week > 12).mean() < 0.3 or column in ("t", "step", "timestep")):
        return None
    form = options.time_format or _numbering(year, week, column)
    if form == "epiweek":
        options.note("Weeks were read as epidemiological weeks, which begin on a Sunday.")
    elif not lettered.all() and not options.time_format:
        options.note(
            f"Times such as {text.filter(valid)[0]} were read as a year and its ISO week; else set "
            f"{setting('time_format', 'integer')}."
        )
    if form == "epiweek" or not lettered.all():
        options.decide(time_format=form)
    days, exists = _first_days(year, week, form)
    wall = np.full(len(text), np.iinfo(np.int64).min)
    wall[np.flatnonzero(valid)[exists]] = days[exists] * DAY
    return wall


def _numbering(year: np.ndarray, week: np.ndarray, column: str) -> str:
    """The two numberings have their 53rd weeks in different years, which may tell them apart."""

    def faults(form: str) -> int:
        days, exists = _first_days(year, week, form)
        return int((~exists).sum() + (np.diff(np.unique(days[exists])) != 7).sum())

    if column in ("epiweek", "mmwrweek"):
        return "epiweek"
    skipped_only = faults("epiweek") < faults("week") and not (week == 53).any()
    return "week" if skipped_only else min(FIRST_WEEKDAY, key=faults)


def _first_days(year: np.ndarray, week: np.ndarray, form: str) -> tuple[np.ndarray, np.ndarray]:
    """Days since 1970, and whether the year has such a week. Week 1 holds the 4th of January."""

    def week_one(years: np.ndarray) -> np.ndarray:
        fourth = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64) + 3
        return fourth - (fourth + 3 - FIRST_WEEKDAY[form]) % 7

    days = week_one(year) + 7 * (week - 1)
    return days, (week > 0) & (days < week_one(year + 1))

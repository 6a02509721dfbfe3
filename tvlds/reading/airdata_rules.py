"""The rules that leave one daily value for each AirData site, as in the paper."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import Any

import pandas as pd

from tvlds.arguments import as_count
from tvlds.errors import InputError
from tvlds.reading.airdata_rows import CONCURRED, EXCLUDED, HOURLY, INCLUDED, NO_EVENT
from tvlds.reading.options import Options
from tvlds.reading.wording import count

# The summaries of a day that each choice of `events` accepts, the preferred one first.
_SUMMARIES = {
    "drop": [NO_EVENT],
    "exclude": [NO_EVENT, EXCLUDED, CONCURRED],
    "include": [INCLUDED, NO_EVENT],
}
_MONITOR_DAY = ["site", "poc", "day"]


@dataclass(frozen=True)
class Rules:
    """See `read_airdata`."""

    instrument: str | int = "lowest"
    min_percent: float = 75.0
    events: str = "drop"

    def __post_init__(self) -> None:
        instrument, percent = self.instrument, self.min_percent
        if instrument not in ("lowest", "most_complete") and type(instrument) is not int:
            raise InputError(
                f"instrument is {instrument!r}. Choose lowest, most_complete or a POC."
            )
        if not (isinstance(percent, Real) and 0 <= percent <= 100):
            raise InputError(f"min_percent is {percent!r}. Give a percentage from 0 to 100.")
        if self.events not in list(_SUMMARIES):
            raise InputError(f"events is {self.events!r}. Choose from {', '.join(_SUMMARIES)}.")

    @classmethod
    def of(cls, reading: Mapping[str, Any]) -> Rules:
        """The rules among the keywords of a reading."""
        return cls(**{each.name: reading.get(each.name, each.default) for each in fields(cls)})

    def changed(self) -> dict[str, Any]:
        """The keywords that differ from their defaults."""
        return {key: value for key, value in asdict(self).items() if value != getattr(Rules, key)}

    def apply(self, rows: pd.DataFrame, options: Options) -> pd.DataFrame:
        """The rows of one parameter that pass every rule. A note counts those that each removes.

        Raises:
            InputError: if a rule leaves no row.
        """

        def keep(wanted: pd.Series, reason: str, remedy: str = "") -> pd.DataFrame:
            if not wanted.any():
                advice = (
                    f" Use read_airdata with {remedy} (data=airdata data.{remedy} on the command "
                    "line)."
                )
                raise InputError(
                    f"No reading is left after removing the rows {reason}.{advice * bool(remedy)}"
                )
            if wanted.all():
                return rows
            options.note(f"Left out {count((~wanted).sum(), 'row')} {reason}.")
            return rows[wanted]

        instrument, min_percent, events = self.instrument, self.min_percent, self.events
        rows = keep(rows["value"].notna(), "without a value")
        primary = self.is_primary(rows)
        rows = keep(primary, f"of other instruments ({instrument=})", "instrument=lowest")
        rows = rows.assign(monitor_day=rows.groupby(_MONITOR_DAY, sort=False).ngroup())
        if events == "exclude":
            rows = rows.assign(percent=_percent_after_exclusion(rows))
        accepted = self._is_accepted(rows)
        rows = keep(accepted, f"of exceptional events ({events=})", "events=include")
        rows = keep(self._is_best_summary(rows), "that summarise a day a second time")
        complete = rows["percent"] >= min_percent
        rows = keep(complete, f"of incomplete days ({min_percent=:g})", "min_percent=0")
        placed = rows["longitude"].notna() & rows["latitude"].notna()
        return keep(placed.groupby(rows["site"]).transform("any"), "of sites without coordinates")

    def is_primary(self, rows: pd.DataFrame) -> pd.Series:
        """Which rows, with columns site, poc and day, come from their site's primary instrument."""
        if isinstance(self.instrument, int):
            return rows["poc"] == as_count(self.instrument, "instrument")
        site_year, eligible = [rows["site"], rows["day"].dt.year], rows["poc"]
        if self.instrument == "most_complete":
            days = rows["day"].groupby([*site_year, rows["poc"]]).transform("nunique")
            eligible = eligible.where(days == days.groupby(site_year).transform("max"))
        return rows["poc"] == eligible.groupby(site_year).transform("min")

    def _is_accepted(self, rows: pd.DataFrame) -> pd.Series:
        """On a flagged day the row marked None, if there is one, is not to be trusted either."""
        marked = rows["event"] != NO_EVENT
        flagged = rows["monitor_day"].isin(rows["monitor_day"][marked])
        trusted = ~flagged | marked | (self.events == "include")
        return rows["event"].isin(_SUMMARIES[self.events]) & trusted

    def _is_best_summary(self, rows: pd.DataFrame) -> pd.Series:
        order = {event: rank for rank, event in enumerate(_SUMMARIES[self.events])}
        rank = rows["event"].map(order) * (rows["duration"].max() + 1) + rows["duration"]
        best = rank == rank.groupby(rows["monitor_day"]).transform("min")
        several = rows["monitor_day"][best].duplicated(keep=False)
        copies = rows.loc[several.index[several]].duplicated()
        return best & ~copies.reindex(rows.index, fill_value=False)


def _percent_after_exclusion(rows: pd.DataFrame) -> pd.Series:
    """The share of the scheduled observations that each summary rests on.

    A row that excludes an event repeats the whole day's Observation Percent, however few hours
    are left. Its count over that of the row that includes the event gives the part that is left.
    """
    whole = rows["count"].where(rows["event"] == INCLUDED)
    whole = whole.groupby([rows["monitor_day"], rows["duration"]]).transform("max")
    scheduled = (100 * rows["count"] / 24).clip(upper=rows["percent"])
    left = (rows["percent"] * rows["count"] / whole).fillna(rows["percent"])
    # Percentages are rounded in the files, so hourly ones come from the count alone.
    left = left.mask(rows["duration"] == HOURLY, scheduled.round().fillna(0))
    return rows["percent"].mask(rows["event"].isin([EXCLUDED, CONCURRED]), left)

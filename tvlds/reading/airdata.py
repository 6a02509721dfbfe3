"""Read the EPA's yearly AirData files, keeping one daily value per site as the paper does."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from torch_geometric.data import Data

from tvlds.arguments import as_count
from tvlds.errors import InputError
from tvlds.graph import knn_edges
from tvlds.reading.airdata_download import VARIABLES, variable_codes
from tvlds.reading.airdata_rows import read_rows
from tvlds.reading.limits import MAX_CELLS
from tvlds.reading.network import network_data
from tvlds.reading.options import Options
from tvlds.reading.sources import load_tables
from tvlds.reading.wording import count, listing

# The summaries of a day that each choice of `events` accepts, the preferred one first.
_SUMMARIES = {
    "drop": ["none"],
    "exclude": ["none", "excluded", "concurred"],
    "include": ["included", "none"],
}
_PARSING = ("encoding", "separator", "decimal", "dayfirst", "missing", "skip_unreadable", "sheet")
_MONITOR_DAY = ["site", "poc", "day"]


def read_airdata(
    path: Any,
    variable: str | int | None = None,
    *,
    instrument: str | int = "lowest",
    min_percent: float = 75.0,
    events: str = "drop",
    neighbors: int = 5,
    **parsing: Any,
) -> Data:
    """Read daily means from files such as `daily_81102_2020.zip`, in their own units.

    Args:
        path: a file (zipped or not), a folder, a pattern or a list; see `fetch_airdata`
        variable: "no", "pm10", "temperature" or any AQS parameter code; needed only if the files
            hold several parameters
        instrument: which of a site's monitors is primary in a year, as the files do not say:
            "lowest" (the lowest POC), "most_complete", or a POC number
        min_percent: a day needs this share of its scheduled observations
        events: what to do with a day flagged for an exceptional event, such as a wildfire: "drop"
            it, "exclude" the flagged hours, or "include" them
        neighbors: each site is joined to this many nearest sites
        parsing: for files that were saved again, `read_table`'s encoding, separator, decimal,
            dayfirst, missing, skip_unreadable and sheet

    Returns:
        The same `Data` as `read_table`: x is [sites, days, 1] with NaN in the gaps, and `notes`
        counts the rows that each rule left out.
    """
    if events not in _SUMMARIES:
        raise InputError(f"events is {events!r}. Choose from {', '.join(_SUMMARIES)}.")
    check_rules(instrument, min_percent)
    if unknown := sorted(set(parsing) - set(_PARSING)):
        raise InputError(
            f"There is no AirData setting {unknown[0]}. Choose from instrument, min_percent, "
            f"events, neighbors, {', '.join(_PARSING)}."
        )
    options = Options(neighbors=neighbors, **parsing)
    tables = load_tables(path, "path", options)
    rows = pd.concat([read_rows(table, options) for table in tables], ignore_index=True)
    options.note(f"Read {count(len(rows), 'row')} of {listing([table.name for table in tables])}.")

    def keep(rows: pd.DataFrame, wanted: pd.Series, reason: str) -> pd.DataFrame:
        if not wanted.any():
            raise InputError(f"No reading is left after removing the rows {reason}.")
        if not wanted.all():
            options.note(f"Left out {count((~wanted).sum(), 'row')} {reason}.")
        return rows[wanted]

    code = _parameter_code(variable, rows)
    rows = keep(rows, rows["parameter"] == code, "of other parameters")
    rows = keep(rows, rows["value"].notna(), "without a value")
    rows = keep(rows, is_primary(rows, instrument), f"of other instruments ({instrument=})")
    rows = keep(rows, _is_accepted(rows, events), f"of exceptional events ({events=})")
    rows = keep(rows, _is_best_summary(rows, events), "that summarise a day a second time")
    rows = keep(rows, rows["percent"] >= min_percent, f"of incomplete days ({min_percent=:g})")
    located = (
        rows[["longitude", "latitude"]].notna().all(axis=1).groupby(rows["site"]).transform("any")
    )
    rows = keep(rows, located, "of sites without coordinates")
    name = {number: name for name, (_, number) in VARIABLES.items()}.get(code, str(code))
    return _network(rows, name, options)


def check_rules(instrument: str | int, min_percent: float) -> None:
    if instrument not in ("lowest", "most_complete") and type(instrument) is not int:
        raise InputError(f"instrument is {instrument!r}. Choose lowest, most_complete or a POC.")
    if not (isinstance(min_percent, Real) and 0 <= min_percent <= 100):
        raise InputError(f"min_percent is {min_percent!r}. Give a percentage from 0 to 100.")


def _parameter_code(variable: str | int | None, rows: pd.DataFrame) -> int:
    held = sorted(map(int, rows["parameter"].unique()))
    if variable is None and len(held) == 1:
        return held[0]
    if variable is None:
        raise InputError(f"The files hold the parameters {listing(held)}. Choose with variable.")
    code = variable if type(variable) is int else variable_codes(variable)[1]
    if code not in held:
        raise InputError(f"The files hold {listing(held)}, not parameter {code}. Check variable.")
    return code


def is_primary(rows: pd.DataFrame, instrument: str | int) -> pd.Series:
    """Which rows, with columns site, poc and day, come from their site's primary instrument."""
    if isinstance(instrument, int):
        return rows["poc"] == as_count(instrument, "instrument")
    rows = rows.assign(year=rows["day"].dt.year)
    days = rows.groupby(["site", "year", "poc"])["day"].transform("nunique")
    site_year = [rows["site"], rows["year"]]
    eligible = rows["poc"]
    if instrument == "most_complete":
        eligible = eligible.where(days == days.groupby(site_year).transform("max"))
    return rows["poc"] == eligible.groupby(site_year).transform("min")


def _is_accepted(rows: pd.DataFrame, events: str) -> pd.Series:
    """On a flagged day the row marked None, if there is one, is not to be trusted either."""
    flagged = (
        (rows["event"] != "none").groupby([rows[key] for key in _MONITOR_DAY]).transform("any")
    )
    trusted = ~flagged | (rows["event"] != "none") | (events == "include")
    return rows["event"].isin(_SUMMARIES[events]) & trusted


def _is_best_summary(rows: pd.DataFrame, events: str) -> pd.Series:
    order = {event: rank for rank, event in enumerate(_SUMMARIES[events])}
    rank = rows["event"].map(order) * (rows["duration"].max() + 1) + rows["duration"]
    best = rank == rank.groupby([rows[key] for key in _MONITOR_DAY]).transform("min")
    return best & ~rows.duplicated()


def _network(rows: pd.DataFrame, variable: str, options: Options) -> Data:
    if rows["units"].str.casefold().nunique() > 1:
        raise InputError(
            f"The readings mix units: {listing(rows['units'].unique())}. Convert them to one."
        )
    places = rows.dropna(subset=["longitude", "latitude"]).sort_values("day", kind="stable")
    pos = places.groupby("site")[["longitude", "latitude"]].last()
    days = pd.date_range(rows["day"].min(), rows["day"].max())
    if len(days) * len(pos) > MAX_CELLS or days[0].year < 1950:
        raise InputError(f"The dates run from {days[0].date()} to {days[-1].date()}. Check both.")
    readings = rows.groupby(["site", "day"])["value"].mean()
    if len(readings) < len(rows):
        options.note(f"Averaged {count(len(rows) - len(readings), 'row')} into others of that day.")
    units = rows["units"].iloc[0]
    x = readings.unstack().reindex(index=pos.index, columns=days).to_numpy()
    options.note(
        f"Kept {count(len(readings), 'reading')} at {count(len(pos), 'site')}, in {units}."
    )
    return network_data(
        x[..., np.newaxis],
        knn_edges(pos.to_numpy(), options.neighbors, spherical=True),
        pos=pos.to_numpy(),
        spherical=True,
        node_ids=pos.index,
        times=days,
        variables=[variable],
        notes=options.notes,
    )

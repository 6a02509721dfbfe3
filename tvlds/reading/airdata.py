"""Read the EPA's yearly AirData files, keeping one daily value per site as the paper does."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import fields
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from torch_geometric.data import Data

from tvlds.arguments import as_count
from tvlds.errors import InputError
from tvlds.reading.airdata_download import fetch_airdata
from tvlds.reading.airdata_files import published_tables
from tvlds.reading.airdata_parameters import archive_name, parameter_code, variable_name
from tvlds.reading.airdata_rows import is_airdata, read_rows, site_code
from tvlds.reading.airdata_rules import Rules
from tvlds.reading.assemble import assemble
from tvlds.reading.cells import TEXT, Table
from tvlds.reading.graphs.files import GraphFiles
from tvlds.reading.options import Options
from tvlds.reading.records import Located, Records
from tvlds.reading.sources import load_tables
from tvlds.reading.wording import count, listing, setting

__all__ = ["is_airdata", "load_airdata", "read_airdata", "read_airdata_tables"]

File: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame
Parameters = str | int | Sequence[str | int] | None
Years = int | Sequence[int] | None

_DOWNLOAD = ("folder", "url", "archive", "attempts", "timeout", "pause")


def read_airdata(
    path: File | Sequence[File],
    variable: Parameters = None,
    *,
    years: Years = None,
    instrument: str | int = "lowest",
    min_percent: float = 75.0,
    events: str = "drop",
    **keywords: Any,
) -> Data:
    """Read daily means from files such as `daily_81102_2020.zip`, in their own units.

    Args:
        path: a file (zipped or not), a folder, a pattern or a list; see `fetch_airdata`
        variable: a parameter's five-digit code, a name such as "pm10" or "ozone", or a list of
            them; needed only if the files hold several parameters
        years: read only these
        instrument: which of a site's monitors is primary in a year, as the files do not say:
            "lowest" (the lowest POC), "most_complete", or a POC number
        min_percent: a day needs this share of its scheduled observations, not counting those
            that `events` excludes
        events: what to do with a day flagged for an exceptional event, such as a wildfire: "drop"
            it, "exclude" the flagged hours, or "include" them
        keywords: those of `read_table`, such as `neighbors`, `start` and `min_coverage`

    Returns:
        The same `Data` as `read_table`: x is [sites, days, parameters] with NaN in the gaps, and
        `notes` counts the rows that each rule left out.

    Raises:
        InputError: for another kind of file, an invalid cell or an absent parameter or year.
    """
    rules = Rules(instrument, min_percent, events)
    if unknown := sorted(set(keywords) - {field.name for field in fields(Options) if field.init}):
        raise InputError(
            f"There is no AirData setting {unknown[0]}. Choose from years, instrument, "
            "min_percent, events and the keywords of read_table."
        )
    if variable is not None:
        keywords["variables"] = variable
    archives = [archive_name(parameter_code(each)) for each in _listed(keywords.get("variables"))]
    options, wanted = Options(**keywords), _years(years)
    published = None if options.where else published_tables(path, archives, wanted)
    tables = published or load_tables(path, "path", options)
    return read_airdata_tables(tables, options, rules, wanted)


def load_airdata(
    path: File | Sequence[File] | None = None,
    variables: Parameters = None,
    years: Years = None,
    **keywords: Any,
) -> Data:
    """`read_airdata` on `path`, or without a path on the files that `fetch_airdata` gives.

    The keywords are those of both functions.
    """
    download = {key: keywords.pop(key) for key in _DOWNLOAD if key in keywords}
    if path is None:
        if not (_listed(variables) and _years(years)):
            raise InputError(
                f"Give the AirData files with {setting('path')}, or say what to download with "
                f"{setting('variables', 'pm10')} and {setting('years', [2022, 2023])}."
            )
        files = (
            fetch_airdata(each, year, **download)
            for each in _listed(variables)
            for year in _years(years)
        )
        path = list(dict.fromkeys(files))
    return read_airdata(path, variables, years=years, **keywords)


def read_airdata_tables(
    tables: list[Table], options: Options, rules: Rules | None = None, years: Sequence[int] = ()
) -> Data:
    """The network of AirData tables. `options.variables` chooses among their parameters.

    Without `rules`, fresh data for a model gets those of its training data.
    """
    rules = rules or Rules.of(options.earlier)
    rows = read_rows(tables, options)
    options.note(f"Read {count(len(rows), 'row')} of {listing([table.name for table in tables])}.")
    chosen = _parameters(rows, options.variables)
    rows = _only(rows, rows["parameter"].isin(chosen.values()), "parameters", options)
    if years:
        rows = _only(rows, _in_years(rows, years), "years", options)
    cleaned = {
        name: _daily_means(rules.apply(rows[rows["parameter"] == code], options), options)
        for name, code in chosen.items()
    }
    options.variables, options.sentinels = list(chosen), False  # the files have no sentinels
    options.step = options.step or "1D"  # also where every site samples each third or sixth day
    files = GraphFiles.load(options)
    data = assemble(_records(cleaned, tables[0].name), files, files.names(options), options)
    data.reading |= rules.changed()
    return data


def _listed(value: Any) -> list[Any]:
    if isinstance(value, Sequence | np.ndarray) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def _years(years: Years) -> list[int]:
    return sorted({as_count(year, "Each year", minimum=1950) for year in _listed(years)})


def _only(rows: pd.DataFrame, wanted: pd.Series, what: str, options: Options) -> pd.DataFrame:
    if wanted.all():
        return rows
    options.note(f"Left out {count((~wanted).sum(), 'row')} of other {what}.")
    return rows[wanted]


def _parameters(rows: pd.DataFrame, asked: list[str]) -> dict[str, int]:
    """The code of each variable to read, by its name in the result."""
    first = rows.loc[~rows["parameter"].duplicated()].sort_values("parameter")
    held = dict(zip(first["parameter"].astype(int).tolist(), first["parameter_name"], strict=True))
    chosen = {variable_name(each): parameter_code(each) for each in asked or held}
    absent = [code for code in chosen.values() if code not in held]
    if absent or (len(held) > 1 and not asked):
        named = [f"{code} ({name})" if name else code for code, name in held.items()]
        lacking = f", not parameter {absent[0]}" if absent else ""
        raise InputError(
            f"The files hold {listing(named)}{lacking}. "
            f"Choose one, as in {setting('variables', next(iter(held)))}."
        )
    return chosen


def _in_years(rows: pd.DataFrame, years: Sequence[int]) -> pd.Series:
    year = rows["day"].dt.year
    held = sorted(year.unique().tolist())
    if absent := [each for each in years if each not in held]:
        raise InputError(
            f"The files have no rows of {listing(absent)}. Add those files, or set "
            f"{setting('years', [each for each in years if each in held] or held)}."
        )
    return year.isin(years)


def _daily_means(rows: pd.DataFrame, options: Options) -> pd.DataFrame:
    """One row for each site and day."""
    units = list(rows["units"].unique())
    if len({unit.casefold() for unit in units}) > 1:
        raise InputError(f"The readings mix units: {listing(units)}. Convert them to one.")
    if (first := rows["day"].min()).year < 1950:
        raise InputError(
            f"The dates run from {first.date()} to {rows['day'].max().date()}. Check both."
        )
    site_day = rows.groupby(["site", "day"], sort=False)
    means = rows
    if repeated := len(rows) - site_day.ngroups:
        options.note(f"Averaged {count(repeated, 'row')} into others of that day.")
        means = rows.assign(value=site_day["value"].transform("mean"))[site_day.cumcount() == 0]
    sites, parameter = count(rows["site"].nunique(), "site"), rows["parameter_name"].iloc[0]
    options.note(
        f"Kept {count(len(means), 'reading')} at {sites}, in {units[0]}"
        + (f": {parameter}." if parameter else ".")
    )
    return means[["site", "day", "value", "name", "longitude", "latitude"]]


def _records(cleaned: dict[str, pd.DataFrame], source: str) -> Records:
    """Each site has the name and the place of its latest row."""
    rows = pd.concat(cleaned.values(), ignore_index=True)
    node, sites = pd.factorize(rows["site"], sort=True)
    time, days = pd.factorize(rows["day"], sort=True)
    placed = rows.dropna(subset=["longitude", "latitude"])
    latest = placed.loc[placed.groupby("site")["day"].idxmax()]
    names = pa.array(map(site_code, sites), TEXT)
    columns = [names, pa.array(latest["name"].tolist(), TEXT)]
    columns += [pa.array(latest[key].to_numpy()) for key in ("longitude", "latitude")]
    numbers = np.arange(len(sites))
    table = Table(source, ["site", "site name", "longitude", "latitude"], columns, numbers + 1)
    table.line_word = "site"

    stamps = pa.array(days.strftime("%Y-%m-%d").tolist(), TEXT)
    records = Records(names, stamps, node, time, {}, [table], node, time_name="date")
    variable = np.repeat(list(cleaned), [len(part) for part in cleaned.values()])
    for name in cleaned:
        records.values[name] = np.where(variable == name, rows["value"], np.nan)
        records.parsed[name] = []
    records.located.append(Located(table, numbers, names, np.zeros(len(sites), dtype=bool)))
    return records

"""The files behind the air-quality study: AirData archives, EPA exports, or any daily table."""

from __future__ import annotations

import inspect
import json
import re
import sys
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd
from torch_geometric.data import Data

from tvlds.errors import InputError
from tvlds.reading.airdata import is_airdata, load_airdata, read_airdata_tables
from tvlds.reading.airdata_download import fetch_airdata
from tvlds.reading.airdata_rows import read_days, take_rows
from tvlds.reading.airdata_rules import Rules
from tvlds.reading.cells import Table, distinct
from tvlds.reading.epa import is_epa, read_epa_tables
from tvlds.reading.numbers import read_numbers
from tvlds.reading.options import Options
from tvlds.reading.sources import load_tables
from tvlds.reading.table import read_table
from tvlds.reading.wording import count

SETTINGS = "experiment.settings"
# The readers advise the keys of a single run; these are the study's keys for the same settings.
_STUDY_KEYS = {
    r'(["(])data\.variables=': r"\1experiment.grid.variable=",
    r'(["(])data\.years=': r"\1experiment.grid.year=",
}
_DOWNLOAD_KEYS = {
    r'(["(])data\.(folder|url|archive)=': r"\1airdata.download.\2=",
    r"\(data=airdata data\.": "(airdata.",
}


def load(source: Mapping[str, Any], variable: str | int, year: int) -> Data:
    """Data that include `year`. `source` holds a `kind` and that reader's keywords."""
    options = dict(source)
    if options.get("kind") != "airdata":
        return _read_once(options)
    try:
        download = options.pop("download", None)
        if options.get("path") is None:
            options["path"] = call_with(fetch_airdata, "airdata.download", download, variable, year)
        return _read_once(options | {"variables": variable, "years": year})
    except InputError as error:
        message = str(error)
        for key, own in (_STUDY_KEYS | (_DOWNLOAD_KEYS if "download" in source else {})).items():
            message = re.sub(key, own, message)
        raise type(error)(message) from error


def call_with(function: Callable, group: str, settings: Mapping | None, *given: Any) -> Any:
    """Call with a group of the user's settings, of which one may be misspelt."""
    known = list(inspect.signature(function).parameters)[len(given) :]
    if unknown := sorted(set(settings or {}) - set(known)):
        raise InputError(
            f"There is no setting {group}.{unknown[0]}. Choose from {', '.join(known)}."
        )
    return function(*given, **settings or {})


def _read_once(options: dict[str, Any]) -> Data:
    files = [Path(str(options.get(key))).expanduser() for key in ("path", "stations")]
    versions = tuple(file.stat().st_mtime_ns for file in files if file.exists())
    return _read(json.dumps(options, default=str), versions)


@lru_cache(maxsize=48)
def _read(settings: str, _versions: tuple[int, ...]) -> Data:
    """Many cells share a file, which takes longer to read than they take to fit."""
    options = json.loads(settings)
    readers: dict[str, Callable] = {"airdata": load_airdata, "epa": _export, "table": read_table}
    if (kind := options.pop("kind", None)) not in readers:
        raise InputError(f"The source's kind is {kind!r}. Choose from {', '.join(readers)}.")
    data = readers[kind](**options)
    print(*data.notes, sep="\n", file=sys.stderr)
    return data


def _export(
    path: Any, instrument: str | int = "lowest", min_percent: float = 75, **rest: Any
) -> Data:
    """`read_epa` under the paper's rules, as far as these files allow: they do not mark events."""
    rules, options = Rules(instrument, min_percent), Options(**rest)
    tables = load_tables(path, "path", options)
    if all(map(is_airdata, tables)):
        return read_airdata_tables(tables, options, rules)
    tables = [_primary_rows(each, rules, options) if is_epa(each) else each for each in tables]
    return read_epa_tables(tables, options)


def _primary_rows(table: Table, rules: Rules, options: Options) -> Table:
    instrument, min_percent = rules.instrument, rules.min_percent

    def column(*names: str) -> int:
        for found in map(table.column_named, names):
            if found is not None:
                return found
        raise InputError(f"{table.name} has no column {names[0]}. Export it again, unedited.")

    poc, percent = (
        read_numbers(table, [column(name)], options).check(options)
        for name in ("POC", "Percent Complete")
    )
    site = distinct(table.columns[column("Site ID", "AQS Site ID")])[0]
    rows = pd.DataFrame(
        {"site": site, "poc": poc, "day": read_days(table, column("Date"), options)}
    )
    primary = rules.is_primary(rows).to_numpy()
    kept = primary & (percent >= min_percent)
    options.note(
        f"{table.name}: left out {count((~primary).sum(), 'row')} of other instruments "
        f"({instrument=}) and {(primary & ~kept).sum():,} of incomplete days ({min_percent=:g})."
    )
    return take_rows(table, kept)

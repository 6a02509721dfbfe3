"""The files behind the air-quality study: AirData archives, EPA exports, or any daily table."""

from __future__ import annotations

import inspect
import json
import sys
from collections.abc import Callable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd
from torch_geometric.data import Data

from tvlds.errors import InputError
from tvlds.reading.airdata import check_rules, is_primary, read_airdata
from tvlds.reading.airdata_download import fetch_airdata
from tvlds.reading.airdata_rows import read_days, take_rows
from tvlds.reading.cells import Table, distinct
from tvlds.reading.epa import is_epa, read_epa_tables
from tvlds.reading.numbers import read_numbers
from tvlds.reading.options import Options
from tvlds.reading.sources import load_tables
from tvlds.reading.table import read_table
from tvlds.reading.wording import count


def load(source: Mapping[str, Any], variable: str, year: int) -> Data:
    """Data that include `year`. `source` holds a `kind` and that reader's keywords."""
    options = dict(source)
    if options.get("kind") == "airdata":
        download = options.pop("download", None)
        path = call_with(fetch_airdata, "airdata.download", download, variable, year)
        options |= {"path": path, "variable": variable}
    files = [Path(str(options.get(key))).expanduser() for key in ("path", "stations")]
    versions = tuple(file.stat().st_mtime_ns for file in files if file.exists())
    return _read(json.dumps(options, default=str), versions)


def call_with(function: Callable, group: str, settings: Mapping | None, *given: Any) -> Any:
    """Call with a group of the user's settings, of which one may be misspelt."""
    known = list(inspect.signature(function).parameters)[len(given) :]
    if unknown := sorted(set(settings or {}) - set(known)):
        raise InputError(
            f"There is no setting {group}.{unknown[0]}. Choose from {', '.join(known)}."
        )
    return function(*given, **settings or {})


@lru_cache(maxsize=3)
def _read(settings: str, _versions: tuple[int, ...]) -> Data:
    """Neighbouring cells share their file, which takes longer to read than they take to fit."""
    options = json.loads(settings)
    readers: dict[str, Callable] = {"airdata": read_airdata, "epa": _export, "table": read_table}
    if (kind := options.pop("kind", None)) not in readers:
        raise InputError(f"The source's kind is {kind!r}. Choose from {', '.join(readers)}.")
    data = readers[kind](**options)
    print(*data.notes, sep="\n", file=sys.stderr)
    return data


def _export(
    path: Any, instrument: str | int = "lowest", min_percent: float = 75, **rest: Any
) -> Data:
    """`read_epa` under the paper's rules, as far as these files allow: they do not mark events."""
    check_rules(instrument, min_percent)
    options = Options(**rest)
    tables = [
        _primary_rows(table, instrument, min_percent, options) if is_epa(table) else table
        for table in load_tables(path, "path", options)
    ]
    return read_epa_tables(tables, options)


def _primary_rows(
    table: Table, instrument: str | int, min_percent: float, options: Options
) -> Table:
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
    primary = is_primary(rows, instrument).to_numpy()
    kept = primary & (percent >= min_percent)
    options.note(
        f"{table.name}: left out {count((~primary).sum(), 'row')} of other instruments "
        f"({instrument=}) and {(primary & ~kept).sum():,} of incomplete days ({min_percent=:g})."
    )
    return take_rows(table, kept)

"""The columns of an AirData daily file that the cleaning needs, parsed and checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import Table, distinct
from tvlds.reading.dates import parse_dates
from tvlds.reading.numbers import read_numbers
from tvlds.reading.options import Options
from tvlds.reading.roles import fold
from tvlds.reading.wording import listing, quote

_SITE = {"State Code": 2, "County Code": 3, "Site Num": 4}  # with each code's number of digits
_NUMBERS = {
    "parameter": "Parameter Code",
    "poc": "POC",
    "longitude": "Longitude",
    "latitude": "Latitude",
    "percent": "Observation Percent",
    "value": "Arithmetic Mean",
}
_TEXTS = ("Date Local", "Sample Duration", "Event Type", "Units of Measure")
_COLUMNS = (*_SITE, *_NUMBERS.values(), *_TEXTS)
_EVENTS = {"concur": "concurred", "excl": "excluded", "incl": "included"}
_LIMITS = {"longitude": 180, "latitude": 90}

# A sampler's own daily value, then the mean of hourly values, then the EPA's truncated copy of it.
_DURATIONS = ("24 hour", "1 hour", "24-hr blk avg")


def read_rows(table: Table, options: Options) -> pd.DataFrame:
    """Columns site, day, units, event, duration (a rank, best first) and those of `_NUMBERS`."""
    columns = _find_columns(table)
    table = _data_rows(table, columns)

    def parsed(name: str, parse: Callable[[str], object]) -> np.ndarray:
        codes, cells = distinct(table.columns[columns[name]])
        results = np.array([parse(cell) for cell in cells.to_pylist()], dtype=object)
        refuse(name, pd.isna(results)[codes])
        return results[codes]

    def refuse(name: str, wrong: np.ndarray) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"{table.place(row)}: {quote(table.text(columns[name])[row].as_py())} is not a "
                f"valid {name}. Correct or delete the row, or download the file again."
            )

    state, county, site = (
        parsed(name, partial(_code, width=width)) for name, width in _SITE.items()
    )
    rows = {
        "site": state + county + site,
        "day": read_days(table, columns["Date Local"], options),
        "units": parsed("Units of Measure", lambda cell: " ".join(cell.split())),
        "event": parsed("Event Type", _event),
        "duration": parsed("Sample Duration", _duration).astype(np.int64),
    }
    refuse("Date Local", np.isnat(rows["day"]))
    for key, name in _NUMBERS.items():
        rows[key] = read_numbers(table, [columns[name]], options).check(options)
        if key in _LIMITS:
            refuse(name, np.abs(rows[key]) > _LIMITS[key])
        elif key in ("parameter", "poc"):
            refuse(name, np.isnan(rows[key]))
    return pd.DataFrame(rows)


def _find_columns(table: Table) -> dict[str, int]:
    found = {name: table.column_named(name) for name in _COLUMNS}
    if absent := [name for name, column in found.items() if column is None]:
        raise InputError(
            f"{table.name} is not a yearly AirData file: it has no column {listing(absent)}. "
            'For a file from the "Download Daily Data" page, use read_epa or data=epa.'
        )
    return {name: column for name, column in found.items() if column is not None}


def _data_rows(table: Table, columns: dict[str, int]) -> Table:
    """Leave out empty rows, and the headers inside files that were joined end to end."""
    filler = np.ones(len(table), dtype=bool)
    for name in ("Site Num", "Date Local", "Arithmetic Mean"):
        codes, cells = distinct(table.columns[columns[name]])
        filler &= np.isin(cells.to_pylist(), ["", table.header[columns[name]]])[codes]
    if filler.all():
        raise InputError(f"{table.name} has a header but no rows. Download it again.")
    return take_rows(table, ~filler) if filler.any() else table


def take_rows(table: Table, wanted: np.ndarray) -> Table:
    columns = [cells.filter(pa.array(wanted)) for cells in table.columns]
    return replace(table, columns=columns, lines=table.lines[wanted])


def read_days(table: Table, column: int, options: Options) -> np.ndarray:
    codes, cells = distinct(table.columns[column])

    def place(code: int) -> str:
        return table.place(np.argmax(codes == code))

    return parse_dates(cells, place, options, None)[0].astype("datetime64[D]")[codes]


def _code(cell: str, width: int) -> str | None:
    """Restore the zeros that a spreadsheet drops. Canada's state code is CC."""
    code = cell.removesuffix(".0").upper()
    return code.zfill(width) if code.isascii() and code.isalnum() and len(code) <= width else None


def _event(cell: str) -> str | None:
    """pandas saves the word None as an empty cell, so the two are the same."""
    word = fold(cell)
    if word in ("", "none", "noevents"):
        return "none"
    return next((kind for mark, kind in _EVENTS.items() if mark in word), None)


def _duration(cell: str) -> int:
    ranks = [fold(name) for name in _DURATIONS]
    return ranks.index(fold(cell)) if fold(cell) in ranks else len(ranks)

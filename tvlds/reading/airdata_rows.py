"""The columns of an AirData daily file that the cleaning needs, parsed and checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import union_categoricals

from tvlds.errors import InputError
from tvlds.reading.cells import Table, distinct
from tvlds.reading.numbers import read_numbers
from tvlds.reading.options import Options
from tvlds.reading.roles import fold
from tvlds.reading.times.dates import parse_dates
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
_REQUIRED = (*_SITE, *_NUMBERS.values(), *_TEXTS)
_LABELS = {"name": "Local Site Name", "parameter_name": "Parameter Name"}
_COUNT = "Observation Count"
TEXT_COLUMNS = (*_SITE, *_TEXTS, *_LABELS.values())
NUMBER_COLUMNS = (*_NUMBERS.values(), _COUNT)

NO_EVENT, EXCLUDED, CONCURRED, INCLUDED = range(4)
_EVENTS = {"concur": CONCURRED, "excl": EXCLUDED, "incl": INCLUDED}
_LIMITS = {"longitude": 180, "latitude": 90}

# A sampler's own daily value, then the mean of hourly values, then the EPA's truncated copy of it.
_DURATIONS = ("24 hour", "1 hour", "24-hr blk avg")
HOURLY = _DURATIONS.index("1 hour")
# A site's code is held as a number in base 36, which sorts like the text and groups faster.
_BASE = 36


def is_airdata(table: Table) -> bool:
    """Whether the table has the columns of an AirData daily summary."""
    return len(table.header) < 100 and all(table.column_named(n) is not None for n in _REQUIRED)


def read_rows(tables: list[Table], options: Options) -> pd.DataFrame:
    """All rows: site, day, units, event, duration (a rank), count, `_NUMBERS` and `_LABELS`.

    Raises:
        InputError: for a missing column or an invalid cell, with its line.
    """
    frames = [_read_table(table, options) for table in tables]
    labels = {
        key: union_categoricals([frame.pop(key) for frame in frames]) for key in ("units", *_LABELS)
    }
    return pd.concat(frames, ignore_index=True).assign(**labels)


def site_code(site: int) -> str:
    """The nine characters of a value in the column `site`."""
    return np.base_repr(site, _BASE).zfill(sum(_SITE.values()))


def _read_table(table: Table, options: Options) -> pd.DataFrame:
    columns = _find_columns(table)
    table = _data_rows(table, columns)

    def parsed(name: str, parse: Callable[[str], int | None]) -> np.ndarray:
        codes, cells = distinct(table.columns[columns[name]])
        results = np.array([parse(cell) for cell in cells.to_pylist()], dtype=np.float64)
        refuse(name, np.isnan(results)[codes])
        return results.astype(np.int64)[codes]

    def refuse(name: str, wrong: np.ndarray) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"{table.place(row)}: {quote(table.text(columns[name])[row].as_py())} is not a "
                f"valid {name}. Correct or delete the row, or download the file again."
            )

    site = np.zeros(len(table), dtype=np.int64)
    for name, width in _SITE.items():
        site = site * _BASE**width + parsed(name, partial(_code, width=width))
    rows = {
        "site": site,
        "day": read_days(table, columns["Date Local"], options),
        "units": _labels(table, "Units of Measure"),
        "event": parsed("Event Type", _event).astype(np.int8),
        "duration": parsed("Sample Duration", _duration).astype(np.int8),
        "count": np.full(len(table), np.nan),
        **{key: _labels(table, name) for key, name in _LABELS.items()},
    }
    refuse("Date Local", np.isnat(rows["day"]))
    if (column := table.column_named(_COUNT)) is not None:
        rows["count"] = read_numbers(table, [column], options).values
    for key, name in _NUMBERS.items():
        rows[key] = read_numbers(table, [columns[name]], options).check(options)
        if key in _LIMITS:
            refuse(name, np.abs(rows[key]) > _LIMITS[key])
        elif key in ("parameter", "poc"):
            refuse(name, np.isnan(rows[key]))
    return pd.DataFrame(rows, copy=False)


def _labels(table: Table, name: str) -> pd.Categorical:
    """A column of text, empty if the table lacks it."""
    codes, texts = np.zeros(len(table), dtype=np.int64), [""]
    if (column := table.column_named(name)) is not None:
        codes, cells = distinct(table.columns[column])
        texts = [" ".join(cell.split()) for cell in cells.to_pylist()]
    return pd.Categorical(texts)[codes]


def _find_columns(table: Table) -> dict[str, int]:
    found = {name: table.column_named(name) for name in _REQUIRED}
    if absent := [name for name, column in found.items() if column is None]:
        raise InputError(
            f"{table.name} is not a daily AirData file: it has no column {listing(absent)}. "
            "Read other files with read_table (data=table on the command line)."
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


def _code(cell: str, width: int) -> int | None:
    """A spreadsheet may have dropped leading zeros. Canada's state code is CC."""
    code = cell.removesuffix(".0")
    return int(code, _BASE) if code.isascii() and code.isalnum() and len(code) <= width else None


def _event(cell: str) -> int | None:
    """pandas saves the word None as an empty cell, so the two are the same."""
    word = fold(cell)
    if word in ("", "none", "noevents"):
        return NO_EVENT
    return next((kind for mark, kind in _EVENTS.items() if mark in word), None)


def _duration(cell: str) -> int:
    ranks = [fold(name) for name in _DURATIONS]
    return ranks.index(fold(cell)) if fold(cell) in ranks else len(ranks)

"""The keywords that say which rows of the tables hold observations: `header` and `where`."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import TEXT, Grid, NotInTable, Table, distinct, to_numpy
from tvlds.reading.names import loosely
from tvlds.reading.options import Options
from tvlds.reading.roles import HEADER_NAMES, role_key
from tvlds.reading.wording import count, listing, quote, setting


def select_rows(tables: list[Table], options: Options) -> list[Table]:
    if options.header is False:
        tables = list(map(_without_header, tables))
    selected = any(isinstance(table, Grid) and table.names for table in tables)  # along its axes
    for name, cells in {} if selected else options.conditions().items():
        tables = _where(tables, name, cells, options)
    return tables


def _without_header(table: Table) -> Table:
    """Columns are numbered from 0. A station table beside the series keeps its header."""
    written = table.line_word == "line" or table.sheet is not None
    if not written or HEADER_NAMES.intersection(map(role_key, table.header[:100])):
        return table
    return replace(table.with_header_as_row(), header=list(map(str, range(len(table.header)))))


def _where(tables: list[Table], name: str, cells: list[str], options: Options) -> list[Table]:
    """Tables without the column stay whole, and those with no such cell are dropped."""
    chosen, seen, rows, kept = [], [], 0, 0
    for table in tables:
        if (column := table.column_named(name)) is not None:
            codes, text = distinct(table.columns[column])
            table = table.take(np.isin(to_numpy(loosely(text)), _loosely(cells))[codes])
            seen += text.to_pylist()
            rows, kept = rows + len(codes), kept + len(table)
        if column is None or len(table):
            chosen.append(table)
    if not rows and options.timeline is not None:  # fresh data may have been chosen already
        return tables
    if not rows:
        raise NotInTable(
            f"{tables[0].name} has no column {quote(name)}. Its columns are "
            f"{listing(tables[0].header) or 'unnamed'}. Correct {setting('where')}."
        )
    held = set(_loosely(seen))
    absent = [cell for cell, key in zip(cells, _loosely(cells), strict=True) if key not in held]
    if absent and (not kept or options.timeline is None):
        raise InputError(
            f"No row has {quote(absent[0])} in {quote(name)}, which holds "
            f"{listing(list(dict.fromkeys(seen)), 10)}. Correct {setting('where')}."
        )
    options.note(f"Kept {kept:,} of {count(rows, 'row')}, where {name} is {listing(cells)}.")
    return chosen


def _loosely(cells: list[str]) -> list[str]:
    return loosely(pa.array(cells, TEXT)).to_pylist()

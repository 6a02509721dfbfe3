"""Which rows of the tables hold data: by the keywords `header` and `where`, and not a total."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import TEXT, Grid, NotInTable, Table, distinct, to_numpy
from tvlds.reading.formats.header import is_numeric
from tvlds.reading.names import loosely
from tvlds.reading.options import Options
from tvlds.reading.roles import HEADER_NAMES, role_key
from tvlds.reading.wording import count, listing, quote, setting

TAIL = 12  # rows in which a total is looked for, as notes may follow it
LABEL_COLUMNS = 8

_TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum|summe|gesamt|insgesamt")


def select_rows(tables: list[Table], options: Options) -> list[Table]:
    if options.header is False:
        tables = list(map(_without_header, tables))
    selected = any(isinstance(table, Grid) and table.names for table in tables)  # along its axes
    for name, cells in {} if selected else options.conditions().items():
        tables = _where(tables, name, cells, options)
    return tables


def without_total(table: Table, options: Options) -> Table:
    """Drop a last row "Total" that lacks a label, or has that word in a column of numbers."""
    if any(cells.type != TEXT for cells in table.columns[:LABEL_COLUMNS]):
        return table
    start = max(len(table) - TAIL, 0)
    ends = (cells.slice(start).to_pylist() for cells in table.columns[:LABEL_COLUMNS])
    tail = [[(cell or "").strip() for cell in cells] for cells in ends]
    rows = [(row, cells) for row, cells in enumerate(zip(*tail, strict=True), start) if any(cells)]
    for index, (row, cells) in enumerate(rows[2:], 2):
        if not any(map(_TOTAL.fullmatch, cells)):
            continue
        for cell, *above in zip(cells, *(each for _, each in rows[:index]), strict=True):
            numbers = all(map(is_numeric, above))
            if bool(_TOTAL.fullmatch(cell)) if numbers else not cell and all(above):
                options.note(f"Left out the total in {table.place(row)}.")
                return table.take(np.arange(len(table)) != row)
    return table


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

"""Eurostat's TSV files keep several labels in their first column, as in `unit,geo\\TIME_PERIOD`."""

import re
from dataclasses import replace

import pyarrow as pa

from tvlds.reading.cells import TEXT, Table

_KEY = re.compile(r"(\w+(?:,\w+)*)\\\w+")


def split_compound_key(table: Table) -> Table:
    """The table with a column for each label."""
    if not table.header or (found := _KEY.fullmatch(table.header[0])) is None:
        return table
    names = found[1].split(",")
    blank = [""] * len(names)
    rows = [cell.split(",", len(names) - 1) + blank for cell in table.text(0).to_pylist()]
    columns = [pa.array([row[index] for row in rows], TEXT) for index in range(len(names))]
    return replace(
        table, header=names + table.header[1:], columns=columns + list(table.columns[1:])
    )

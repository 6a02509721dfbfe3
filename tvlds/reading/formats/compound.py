"""Eurostat's TSV files keep several labels in one column, as in `unit,geo\\TIME_PERIOD`."""

import re
from dataclasses import replace

import pyarrow as pa

from tvlds.reading.cells import TEXT, Table

_KEY = re.compile(r"(\w+(?:, ?\w+)*) ?\\[\w ]+")


def split_compound_key(table: Table) -> Table:
    """The table with a column for each label."""
    for column, heading in enumerate(table.header):
        if "\\" in heading and (found := _KEY.fullmatch(heading)):
            names = [name.strip() for name in found[1].split(",")]
            cells = (cell.split(",", len(names) - 1) for cell in table.text(column).to_pylist())
            rows = [[""] * (len(names) - len(row)) + row for row in cells]
            header, columns = list(table.header), list(table.columns)
            header[column : column + 1] = names
            columns[column : column + 1] = [
                pa.array([row[index] for row in rows], TEXT) for index in range(len(names))
            ]
            return replace(table, header=header, columns=columns)
    return table

"""Tables whose sites, and maybe their positions, stand in rows above the header."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from tvlds.reading.cells import TEXT, Table
from tvlds.reading.layouts.long import input_columns
from tvlds.reading.layouts.wide import only_variable, read_wide
from tvlds.reading.names import read_names
from tvlds.reading.options import Options
from tvlds.reading.records import Located, Records
from tvlds.reading.roles import NAMES, are_measurements, is_flag, role_key


def read_sites(table: Table, times: list[int], options: Options) -> Records | None:
    """The records of a table with such rows, as UK-AIR exports it; None for any other."""
    if not table.above:
        return None
    labels = times + input_columns(table, options)
    series = [column for column in range(len(table.header)) if column not in labels]
    header = [re.sub(r"</?su[bp]>", "", table.header[column]) for column in series]
    flagged = [is_flag(name) for name in header]
    measured = [name for name, flag in zip(header, flagged, strict=True) if name and not flag]
    site, longitude, latitude = (
        _row(table.above, NAMES[role], series) for role in ("node", "longitude", "latitude")
    )
    if site is None and any(flagged):
        site = _row(table.above[-1:], [""], series)
    located = longitude is not None and latitude is not None
    repeated = len(set(measured)) < len(measured)
    by_variable = repeated or are_measurements(measured)
    if (
        located
        and not by_variable
        and len(set(zip(longitude or [], latitude or [], strict=True))) > 1
    ):
        site, variables = header, [only_variable(options)] * len(header)
    elif (site or located) and (by_variable or located or any(flagged)):
        site, variables = site or [table.stem] * len(header), header
    else:
        return None
    options.note(
        "The sites are described above the header, with a column for each site and variable."
    )
    kept = [
        name if not flag and label else ""
        for name, label, flag in zip(site, header, flagged, strict=True)
    ]
    records = read_wide(table, times, pa.array(kept, TEXT), variables, options)
    if located:
        cells = [pa.array(row, TEXT) for row in (longitude, latitude)]
        places = Table(table.name, ["longitude", "latitude"], cells, 1 + np.array(series), "column")
        places.separator = table.separator
        node, names = read_names(pa.array(kept, TEXT))
        records.located.append(Located(places, node, names, np.zeros(len(series), dtype=bool)))
    return records


def _row(above: list[list[str]], words: Sequence[str], series: list[int]) -> list[str] | None:
    """The cells over `series` of the row that begins with one of `words`, continued rightwards."""
    rows = {role_key(row[0]): row for row in above if any(row[1:])}
    row = next((rows[word] for word in words if word in rows), None)
    if row is None:
        return None
    cells, last = [], next(cell for cell in row[1:] if cell)
    for column in series:
        last = row[column] if 0 < column < len(row) and row[column] else last
        cells.append(last)
    return cells

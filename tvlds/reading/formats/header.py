"""Find the header among the first rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import zip_longest

import numpy as np
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import PADDING, TEXT, Table, matches
from tvlds.reading.numbers import MISSING
from tvlds.reading.options import Options
from tvlds.reading.roles import HEADER_NAMES, has_role, is_flag, role_key
from tvlds.reading.wording import count, quote, setting

SAMPLE_ROWS = 200
SAMPLE_CELLS = 20_000  # and ten rows more
LEVELS = " / "  # between the two parts of a name in a header of two rows

_NUMERIC = re.compile(r"[-+]?\.?\d[\d\s.,:/+eET-]*")


def find_header(
    rows: list[list[str]], name: str, options: Options
) -> tuple[list[str], list[list[str]], int]:
    """The column names, the other rows before the data, and the number of rows up to the data."""
    enough = np.count_nonzero(np.cumsum([len(row) for row in rows]) < SAMPLE_CELLS) + 10
    rows = [[cell.strip(PADDING) for cell in row] for row in rows[:enough]]
    filled = [len(row) - row.count("") for row in rows]
    if not any(filled):
        raise InputError(f"{name} is empty. Export it again.")
    index = _header_row(rows, filled, options)
    header, last = rows[index], index
    sited = any(map(is_flag, header[:100])) or any(map(_gives_coordinate, rows[:index]))
    if _repeats_names(header) and not sited:
        if index + 1 < len(rows) and _is_heading(rows[index + 1]):
            header, last = _two_levels(header, rows[index + 1]), index + 1
        elif index > 0 and filled[index - 1] > 1:
            header, index = _two_levels(rows[index - 1], header), index - 1
    header = [header[0].lstrip("# "), *header[1:]]
    above = [row for row in rows[:index] if any(row)]
    if above and not any(map(_gives_coordinate, above)):
        options.note(f"{name}: skipped {count(len(above), 'line')} above the header.")
    if sum(map(_gives_coordinate, rows[last + 1 : last + 3])) == 2:
        above, last = above + rows[last + 1 : last + 3], last + 2
    return header, above, last + 1


def table_from_rows(
    name: str, header: list[str], rows: Iterable[tuple[int, list[str]]], options: Options
) -> Table:
    """Gather numbered rows of uneven length. Cells beyond the header must be empty."""
    width = len(header)
    lines, short = [], []
    cells: list[str] = []
    for line, row in rows:
        if len(row) > width and (surplus := "".join(row[width:]).strip(PADDING)):
            if row[0].startswith("#"):
                continue
            raise InputError(
                f"{name}, line {line} has {len(row)} cells, but the header has {width}; "
                f"{quote(surplus)} is left over. Put quotes around cells that hold the separator, "
                f"or set {setting('separator')}."
            )
        if 1 < len(row) < width:
            short.append(line)
        lines.append(line)
        cells += row[:width] + [""] * (width - len(row))
    if short:
        options.caution(
            f"{name}: {count(len(short), 'row')} with fewer cells than the header, the first on "
            f"line {short[0]}. The cells at the end count as missing."
        )
    size = len(lines)
    by_column = pa.array(cells, TEXT).take(np.arange(size * width).reshape(size, width).T.ravel())
    columns = [by_column.slice(column * size, size) for column in range(width)]
    return Table(name, header, columns, np.array(lines, dtype=np.int64))


def is_numeric(cell: str) -> bool:
    """Whether a cell looks like a number or a date in digits."""
    return bool(_NUMERIC.fullmatch(cell))


def is_numbers(row: list[str]) -> bool:
    """Whether a row holds numbers and marks for missing. Among fractions, a few cells may not."""
    cells = pa.array(row, TEXT)
    cells = cells.filter(~matches(cells, MISSING)).to_pylist()
    fractions = sum(bool(re.fullmatch(r"-?\d*[.,]\d+", cell)) for cell in cells)
    return bool(cells) and (all(map(is_numeric, cells)) or fractions > len(cells) / 2)


def _header_row(rows: list[list[str]], filled: list[int], options: Options) -> int:
    """The row with the most column names that we know, or else the first full one."""
    width = Counter(len(row) for row, cells in zip(rows, filled, strict=True) if cells > 1)
    usual = max(width, key=lambda size: width[size] * (size - 1), default=1)
    full = max(min(cells, usual) for cells in filled)
    named = options.node_column + options.time_column + options.variables
    known = HEADER_NAMES | {role_key(name) for name in named}
    first_full = next(
        index
        for index, row in enumerate(rows)
        if filled[index] and filled[index] + _unnamed_labels(row) >= full
    )
    # A header stands at or above the first full row, or just below a row of group names.
    scores = [
        (len(known.intersection(map(role_key, row[:100]))), _names_times(row), filled[index])
        if filled[index] > full / 2 and not _is_setting(row, filled[index], known)
        else (0, False, 0)
        for index, row in enumerate(rows[: _first_data_row(rows, filled, first_full, full) + 1])
    ]
    best = scores.index(max(scores))
    if scores[best][0]:
        return best
    leading = [index for index in range(first_full + 1) if filled[index]]
    bare = all(is_numeric(cell) for index in leading for cell in rows[index] if cell)
    return leading[0] if bare and len(rows[leading[0]]) == usual else first_full


def _unnamed_labels(row: list[str]) -> int:
    """The blank cells that a header may begin with: one, or up to three before its dates."""
    blank = next(column for column, cell in enumerate(row) if cell)
    return blank if 1 < blank < 4 and all(map(is_numeric, row[blank:100])) else min(blank, 1)


def _names_times(row: list[str]) -> bool:
    return has_role(row[0], "date", "clock")


def _gives_coordinate(row: list[str]) -> bool:
    numbers = any(map(is_numeric, row[1:100]))
    return numbers and has_role(row[0], "longitude", "latitude")


def _first_data_row(rows: list[list[str]], filled: list[int], start: int, full: int) -> int:
    """Where three rows running hold numbers and no row of words follows at once."""
    if full <= 2:  # "key,value" lines above the header look like data
        return len(rows)
    for index in range(start, len(rows)):
        if all(any(map(is_numeric, row[:100])) for row in rows[index : index + 3]):
            return index
    return len(rows)


def _is_setting(row: list[str], filled: int, known: frozenset[str]) -> bool:
    """Whether a row is like "Date:,2024-01-31", a detail of the export."""
    first = next(cell for cell in row if cell)
    return filled == 2 and role_key(first) in known and first.endswith(":")


def _repeats_names(header: list[str]) -> bool:
    names = [name for name in header if name and not is_numeric(name)]
    return len(names) > 3 and len(set(names)) <= (len(names) + 1) / 2


def _is_heading(row: list[str]) -> bool:
    if len(row) < 2:
        return False
    years = all(re.fullmatch(r"(19|20)\d\d", cell) for cell in row[1:]) and not is_numeric(row[0])
    return years or (all(row[1:]) and not any(map(is_numeric, row)))


def _two_levels(upper: list[str], lower: list[str]) -> list[str]:
    names, group = [lower[0] or upper[0]], ""
    for above, below in zip_longest(upper[1:], lower[1:], fillvalue=""):
        group = above or group
        names.append(f"{group}{LEVELS}{below}" if group and below else below)
    return names

"""Which columns of a table give the time, the node and the coordinates."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tvlds.errors import InputError
from tvlds.reading.cells import SAMPLED_ROWS, TEXT, Table, distinct, joined, matches
from tvlds.reading.names import match_names, read_names
from tvlds.reading.options import Options
from tvlds.reading.roles import NAMES, REGIONS, has_role, is_flag, role_key
from tvlds.reading.times.dates import is_date
from tvlds.reading.wording import listing, quote, setting

SEARCHED_COLUMNS = 50  # for a column that is known by its content alone
_NUMBER = re.compile(r"(?!(19|20)\d{6}$)\d+(\.\d*)?")  # but 20190121 is a date
_TIME_OF_DAY = r"(?i)^(\d\d?[:.h]\d\d(:\d\d(\.\d+)?)?\s*([ap]m|z|utc|[-+][\d:]+)?|\d{1,4})$"


def time_columns(table: Table, options: Options) -> list[int]:
    """One column; a date and a time of day; or year, month, day, hour and minute. Maybe none."""
    if options.time_column:
        return [table.require(name, "time_column") for name in options.time_column]
    date = table.find("date")
    if date is None:
        parts = [table.find(role) for role in ("year", "month", "day", "hour", "minute")]
        parts[3] = table.find("hour", "clock")
        leading = parts[: parts.index(None)] if None in parts else parts
        by_week = len(leading) == 2 and table.find("week") is not None
        if len(leading) > 1 and not by_week and not _holds_dates(table, leading[1]):
            return [column for column in leading if column is not None]
        if parts[0] is not None and (part := _part_of_year(table)) is not None:
            return [parts[0], part]
        named = table.find_all("day", "clock", "month", "week", "quarter", "step")
        others = range(min(len(table.header), SEARCHED_COLUMNS))
        dated = (column for column in [*named, *others] if _holds_dates(table, column))
        date = next((column for column in dated if not _is_release_date(table, column)), None)
    if date is None:
        counted = table.find_all("clock", "step", "week", "quarter", "year", "day", "hour", "month")
        return counted[:1] or ([0] if _is_row_index(table) else [])
    clock = [column for column in table.find_all("clock", "hour") if column != date]
    if clock and _mostly(matches(table.sample(clock[0]), _TIME_OF_DAY)):
        midnight = pc.replace_substring_regex(table.sample(date), r"[ T]00:00(:00(\.0+)?)?$", "")
        if not matches(midnight, ":").any():
            minute = table.find("minute")
            return [date, clock[0]] if minute is None else [date, clock[0], minute]
    return [date]


def require_time_columns(table: Table, options: Options) -> list[int]:
    if columns := time_columns(table, options):
        if is_date(table.header[columns[0]]):
            raise InputError(
                f"{table.name} has no header: its first row holds the date "
                f"{quote(table.header[columns[0]])}. Add a row of column names, or number the "
                f"columns with {setting('header', False)}."
            )
        return columns
    raise InputError(
        f"{table.name} has no column of times among {listing(table.header)}. "
        f"Name it with {setting('time_column')}; or set {setting('layout', 'wide')} if each row is "
        "one step, and layout='transposed' if each column is."
    )


def holds_times(table: Table, column: int) -> bool:
    """Whether a column that is named like one of times has digits, and not places under "TIME"."""
    cells = table.sample(column)
    return _mostly(matches(cells, r"^[-+]?\d")) or _holds_dates(table, column)


def fill_down(table: Table, column: int) -> Table:
    """Repeat a label that is written once for a block of rows, as in merged cells."""
    if len(table.sample(column)) == min(len(table), SAMPLED_ROWS):
        return table
    text = table.text(column)
    written = ~matches(text, "^$")
    others = (c for c in range(min(len(table.header), SEARCHED_COLUMNS)) if c != column)
    used = np.any([~matches(table.text(other), "^$") for other in others], axis=0)
    labels = text.filter(written)
    once = len(labels.unique()) == len(labels) and written[np.argmax(used)]
    if not once or np.count_nonzero(used & ~written) < np.count_nonzero(used) / 3:
        return table
    rows = np.arange(len(table))
    filled = text.take(np.where(used, np.maximum.accumulate(rows * written), rows))
    return replace(table, columns=[*table.columns[:column], filled, *table.columns[column + 1 :]])


def is_row_counter(table: Table, column: int, values: np.ndarray, node: np.ndarray | int) -> bool:
    """Whether a column numbers all rows, or each node's. "NO" may also be nitric oxide."""
    named = has_role(table.header[column], "counter")
    present = ~np.isnan(values)
    if not (named or column == 0) or present.sum() < (3 if named else 10):
        return False
    values, node = values[present], np.broadcast_to(node, present.shape)[present]
    if (values % 1).any() or not (named or values.min() in (0, 1)):
        return False
    order = np.lexsort((values, node))
    steps = np.diff(np.sort(values)), np.diff(values[order])[np.diff(node[order]) == 0]
    return any(len(each) and each.min() > 0 and np.mean(each == 1) > 0.8 for each in steps)


def names_of(table: Table, columns: list[int]) -> list[str] | None:
    """The names by which a keyword finds these columns, if they have such."""
    names = [table.header[column] for column in columns]
    return names if all(names) and list(map(table.column_named, names)) == columns else None


def describe(table: Table, columns: list[int]) -> str:
    return listing([table.header[column] or "the unnamed column" for column in columns])


def read_times(table: Table, columns: list[int]) -> tuple[np.ndarray, pa.Array]:
    """Each row's number among the distinct times, and those as text."""
    if len(columns) == 1:
        return distinct(table.columns[columns[0]])
    parts = [pc.replace_substring_regex(table.text(column), r"\.0+$", "") for column in columns]
    size = 3 if _mostly(matches(parts[0].slice(0, 100), r"^\d{4}$")) else 1
    if size == 3 and len(parts) == 2:
        role = role_key(table.header[columns[1]])
        letter = "W" if role in NAMES["week"] else "Q" if role in NAMES["quarter"] else ""
        number = pc.replace_substring_regex(
            parts[1], r"(?i)^(?:week|kw|wk)? ?(\d+)$", letter + r"\1"
        )
        return distinct(joined([parts[0], number], "-"))
    date = pc.replace_substring_regex(joined(parts[:size], "-"), r"[ T]00:00(:00)?$", "")
    if len(parts) == size:
        return distinct(date)
    clock = parts[size]
    if len(parts) > size + 1:
        clock = joined([clock, pc.utf8_lpad(parts[size + 1], 2, "0")], ":")
    elif matches(clock, r"^\d{3,4}$").mean() > 0.2:  # 30 is 00:30 if 1230 is beside it
        clock = pc.utf8_lpad(clock, 4, "0")
    return distinct(joined([date, clock], " "))


def node_columns(
    table: Table, taken: list[int], known: pa.Array | None, options: Options
) -> list[int]:
    """The columns that name each row's node; none in a wide table."""
    if options.node_column:
        return [table.require(name, "node_column") for name in options.node_column]
    free = [c for c in range(min(len(table.header), SEARCHED_COLUMNS)) if c not in taken]
    named = [
        c for c in table.find_all("node") if c not in taken and not _is_a_series(table, c, taken)
    ]
    words = [
        column
        for column in free
        if column not in named
        and not has_role(table.header[column], "variable", "series", "unit")
        and not is_flag(table.header[column])
        and holds_words(table, column)
    ]
    others = (
        words if named or not repeats_times(table, taken) else list(dict.fromkeys(words + free))
    )
    if known is not None and (others or len(named) > 1):
        for column in named + others:
            found = match_names(read_names(table.columns[column])[1], known) >= 0
            if _mostly(found) or (column in named + words and found.sum() > len(known) / 2):
                return [column]
    if named and (not taken or role_key(table.header[named[0]]) not in REGIONS):
        return named[:1]
    # Otherwise it is the column that tells the rows of one time apart: a county, not its state.
    named = [c for c in named if matches(table.text(c), "^$").sum() <= len(table) / 10] or named
    best, most = named[:1], _pairs(table, taken, named[:1])
    for column in named[1:] + words if taken else []:
        if (pairs := _pairs(table, taken, [column])) > 1.4 * most:
            best, most = [column], pairs
    return best


def repeats_times(table: Table, times: list[int]) -> bool:
    """Whether there are many different rows for one time, as there are in a long table."""
    others = [column for column in range(min(len(table.header), 6)) if column not in times]
    alone = _pairs(table, times, []) if times else len(table)
    return len(table) > 1.5 * alone and any(_pairs(table, times, [c]) > 1.5 * alone for c in others)


def read_nodes(table: Table, columns: list[int]) -> tuple[np.ndarray, pa.Array]:
    if len(columns) == 1:
        return read_names(table.columns[columns[0]])
    return read_names(_joined_cells(table, columns, "-"))


def read_labels(table: Table, columns: list[int]) -> tuple[np.ndarray, pa.Array]:
    """Each row's number among the combinations of cells in `columns`, which may be none."""
    if not columns:
        return np.zeros(len(table), dtype=np.int32), pa.array([""], TEXT)
    if len(columns) == 1:
        return distinct(table.columns[columns[0]])
    return distinct(_joined_cells(table, columns, " "))


def coordinate_columns(table: Table, options: Options, plane: bool) -> tuple[list[int], bool]:
    """Two columns or none, and whether they are longitude and latitude rather than x and y."""
    longitude, latitude = table.find("longitude"), table.find("latitude")
    if options.coordinate_columns:
        named = [table.column_named(name) for name in options.coordinate_columns]
        pair = [column for column in named if column is not None]
        if len(pair) < 2:
            numbered = all(map(str.isdecimal, options.coordinate_columns))
            if numbered and longitude is not None and latitude is not None:  # had no header
                return [longitude, latitude], True
            return [], False
        if pair == [latitude, longitude]:
            pair.reverse()
        words = [role_key(table.header[column]) for column in pair]
        return pair, pair == [longitude, latitude] or ("lon" in words[0] and "lat" in words[1])
    if longitude is not None and latitude is not None:
        return [longitude, latitude], True
    x, y = table.find("x"), table.find("y")
    return ([x, y] if plane and x is not None and y is not None else []), False


def _joined_cells(table: Table, columns: list[int], joint: str) -> pa.Array:
    whole = table.text(columns[0])
    for part in map(table.text, columns[1:]):
        both = pc.and_(pc.not_equal(whole, ""), pc.not_equal(part, ""))
        whole = pc.if_else(both, joined([whole, part], joint), joined([whole, part], ""))
    return whole


def _is_release_date(table: Table, column: int) -> bool:
    """Whether a column has one date throughout, such as that of the last update, beside a year."""
    if table.find("year", "step") in (None, column):
        return False
    return len(distinct(table.columns[column])[1]) == 1


def _part_of_year(table: Table) -> int | None:
    """The column that numbers weeks, quarters or months within the year, unless one has dates."""
    searched = range(min(len(table.header), SEARCHED_COLUMNS))
    if any(_holds_dates(table, c) and not _is_release_date(table, c) for c in searched):
        return None
    for column in table.find_all("week", "quarter", "step"):
        counts = column not in table.find_all("step")
        pattern = r"^(\pL{1,4} ?)?\d\d?$" if counts else r"(?i)^[WQM]\d\d?$"
        if _mostly(matches(table.sample(column), pattern)):
            return column
    return None


def _mostly(flags: np.ndarray | list[bool]) -> bool:
    return bool(np.sum(flags) > len(flags) / 2)


def _holds_dates(table: Table, column: int | None) -> bool:
    if column is None:
        return False
    cells = table.sample(column).slice(0, 20).to_pylist()
    return _mostly([is_date(cell) and not _NUMBER.fullmatch(cell) for cell in cells])


def holds_words(table: Table, column: int) -> bool:
    return _mostly(~matches(table.sample(column), r"(?i)^([-+]?[\d.,]+(e[-+]?\d+)?|nan?|n/a)$"))


def _is_a_series(table: Table, column: int, times: list[int]) -> bool:
    """A wide table may have a station called "Zone": changing numbers, one for each time."""
    cells = table.sample(column)
    numbers = _mostly(matches(cells, r"^-?[\d.,]+$")) and len(cells.unique()) > 1
    by_region = role_key(table.header[column]) in REGIONS
    return by_region and numbers and len(table) < 1.5 * _pairs(table, times, [])


def _is_row_index(table: Table) -> bool:
    """Whether the first column has no name and counts the rows, beside columns of numbers."""
    counts = table.header[:1] == [""] and _mostly(matches(table.sample(0), r"^\d+$"))
    labelled = table.find("node", "source", "latitude") is not None
    return counts and not labelled and len(table.header) > 1 and not holds_words(table, 1)


def _pairs(table: Table, times: list[int], columns: list[int]) -> int:
    """The number of distinct pairs of a time and a cell of `columns`, which is one or none."""
    if not times:
        return 0
    time, stamps = read_times(table, times)
    if not columns:
        return len(stamps)
    timed = matches(stamps, r"\d")[time]
    cell, cells = distinct(table.columns[columns[0]])
    return len(pa.array((time.astype(np.int64) * len(cells) + cell)[timed]).unique())

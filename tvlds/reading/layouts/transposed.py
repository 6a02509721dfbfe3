"""Tables with a row for each node and a column for each time, as statistical offices write them."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import TEXT, Table, distinct, matches
from tvlds.reading.formats.header import LEVELS, is_numeric
from tvlds.reading.layouts import columns
from tvlds.reading.layouts.keys import Labels, account
from tvlds.reading.layouts.long import note_unused, register_nodes, spread_variables
from tvlds.reading.layouts.wide import only_variable
from tvlds.reading.names import is_numbering, match_names, read_names
from tvlds.reading.numbers import Numbers, read_numbers
from tvlds.reading.options import Options
from tvlds.reading.records import Records
from tvlds.reading.roles import HEADER_NAMES, role_key
from tvlds.reading.times.dates import is_date, parse_with_format
from tvlds.reading.times.stamps import SPLIT_YEAR
from tvlds.reading.wording import count, quote, setting

_YEAR = r"(?:18|19|20)\d\d"
_PERIOD = rf"{_YEAR}(?:[-_ :]?[QMWqm]\d\d?|(?:[-_/.]?\d\d){{1,2}})?"
_AFFIXED = re.compile(rf"(.*?\D|)({_PERIOD}|\d\d?[./]\d\d?[./]\d\d(?:\d\d)?)(\D.*|)")
_DIGIT = re.compile(r"\d")
_REMARK = re.compile(r"\s*(\[.*\]|\(\w{1,2}\)|[*†]+|\s\d/|\.0)$")  # as in "2001 [YR2001]"
NO_NAME = ("", "x", "y", "f", "d", "yr", "fy", "year")  # prefixes that only make a name valid


def time_headers(table: Table, options: Options) -> dict[int, tuple[str, str]]:
    """The columns that a time heads, each with the variable that its name holds and that time."""
    if "%" in str(options.time_format):
        times = parse_with_format(pa.array(table.header, TEXT), str(options.time_format))[0]
        if len(fitting := np.flatnonzero(~np.isnat(times)).tolist()) > 1:
            return {column: ("", table.header[column]) for column in fitting}
    found = {}
    for column, name in enumerate(table.header):
        name = _REMARK.sub("", name)
        if is_date(time := name.replace(LEVELS, " ")) or re.fullmatch(SPLIT_YEAR, time):
            found[column] = "", time
        elif parts := _AFFIXED.fullmatch(name):
            variable = " ".join(filter(None, (parts[i].strip(" _-.:/()") for i in (1, 3))))
            time = re.sub(r"[_:]", "-", parts[2])
            found[column] = "" if role_key(variable) in NO_NAME else variable, time
    sizes = Counter(variable for variable, _ in found.values())
    plain = {time for variable, time in found.values() if not variable}
    for column, (variable, time) in list(found.items()):
        if variable and sizes[variable] < 3:
            flagged = len(variable) == 1 and len(plain) > 1 and time not in plain  # as in "2020p"
            found[column] = ("", time) if flagged else (variable, "")
    return {column: each for column, each in found.items() if each[1]}


def is_transposed(table: Table, options: Options) -> bool:
    """Whether many columns are headed by a time, beside labels, while the rows have no time."""
    numbered = sum(bool(_DIGIT.search(name)) for name in table.header)
    if numbered < 2 or all(map(is_numeric, table.header)):
        return False
    named = [name for name in table.header if name]
    if any(columns.holds_times(table, column) for column in columns.time_columns(table, options)):
        return False
    headed = time_headers(table, options)
    prefixed = sum(bool(variable) for variable, _ in headed.values())
    many = len(headed) > min(len(named) / 3, max(5, numbered / 2)) or prefixed > 5
    return many and 1 < len(headed) < len(table.header)


def read_transposed(table: Table, known: pa.Array | None, options: Options) -> Records:
    headed = _under_groups(table, time_headers(table, options)) or _counted(table)
    headed = _with_numbers(table, headed, options)
    series = list(headed)
    labels = [
        column
        for column, name in enumerate(table.header)
        if column not in headed and (name or column < min(series, default=0))
    ]
    if not series or not labels:
        raise InputError(f"{table.name} needs a column of station names, then one for each time.")
    repeated = [each for each, number in Counter(headed.values()).items() if number > 1]
    if repeated and not options.aggregate:
        raise InputError(
            f"{table.name} has several columns for {quote(repeated[0][1])}. Put a variable's name "
            f"before each, as in gdp2001, or combine them with {setting('aggregate', 'mean')}."
        )
    numbers = read_numbers(table, series, options)
    if (notes := _footnotes(numbers, labels, known)).any():
        first = table.place(notes.argmax())
        options.note(f"Left out {count(notes.sum(), 'row')} of notes; the first is {first}.")
        table = table.take(~notes)
        numbers = read_numbers(table, series, options)
    nodes, kinds = _label_columns(numbers, labels[: columns.SEARCHED_COLUMNS], known, options)
    where = columns.describe(table, nodes)
    options.decide(layout="transposed", node_column=columns.names_of(table, nodes))
    options.note(f"The layout is transposed, with stations in {where} and a column for each time.")

    node, names = columns.read_nodes(table, nodes)
    time, stamps = distinct(pa.array([time for _, time in headed.values()], TEXT))
    origin = np.tile(np.arange(len(table)), len(series))
    records = Records(names, stamps, node[origin], time.repeat(len(table)), {}, [table], origin)
    name, nowhere = only_variable(options), np.zeros(len(table), dtype=bool)
    records.values[name], records.parsed[name] = numbers.values, [numbers]
    records.by_row = True
    register_nodes(records, node, nowhere, options)
    used = {*nodes, *kinds, *columns.coordinate_columns(table, options, plane=True)[0]}
    note_unused(table, [column for column in labels if column not in used], options)

    prefix, prefixes = distinct(pa.array([variable for variable, _ in headed.values()], TEXT))
    kind, words = columns.read_labels(table, kinds)
    spelt = [
        " ".join(filter(None, (a, b))) for a in prefixes.to_pylist() for b in words.to_pylist()
    ]
    if len(spelt) > 1 or not options.variables:
        codes = prefix.repeat(len(table)).astype(np.int64) * len(words) + kind[origin]
        spread_variables(records, kinds, codes, pa.array(spelt, TEXT), options)
    return records


def _under_groups(table: Table, headed: dict[int, tuple[str, str]]) -> dict[int, tuple[str, str]]:
    """If the times repeat, the row above them names a variable for each run."""
    if len(set(headed.values())) == len(headed) or not table.above:
        return headed
    row, group, grouped = table.above[-1], "", {}
    for column, (variable, time) in headed.items():
        group = (row[column] if column < len(row) else "") or group
        grouped[column] = variable or group, time
    return grouped


def _counted(table: Table) -> dict[int, tuple[str, str]]:
    """Columns of numbers that are headed by a count of steps, as 12 or d_12."""
    found = ((c, re.fullmatch(r"(\D*)(\d+)", name)) for c, name in enumerate(table.header))
    steps = {column: each for column, each in found if each}
    usual = Counter(each[1] for each in steps.values()).most_common(1)
    return {
        column: ("", each[2])
        for column, each in steps.items()
        if each[1] == usual[0][0] and (column or not columns.holds_words(table, column))
    }


def _with_numbers(
    table: Table, headed: dict[int, tuple[str, str]], options: Options
) -> dict[int, tuple[str, str]]:
    """Without the columns of flags, such as Y2001F beside Y2001."""
    variables = {variable for variable, _ in headed.values()}
    for variable in variables if len(variables) > 1 else ():
        own = [column for column in headed if headed[column][0] == variable]
        if (numbers := read_numbers(table, own, options)).is_text or not numbers.found:
            headed = {column: each for column, each in headed.items() if column not in own}
    return headed


def _footnotes(numbers: Numbers, labels: list[int], known: pa.Array | None) -> np.ndarray:
    """The rows without a number that are headings or notes rather than nodes without values."""
    table = numbers.table
    empty = np.isnan(numbers.values).reshape(-1, max(len(table), 1)).all(axis=0)[: len(table)]
    if empty.all() or not empty.any():
        return np.zeros(len(table), dtype=bool)
    filled = sum((~matches(table.text(column), "^$")).astype(int) for column in labels)
    marks = np.zeros(len(table))
    marks[empty] = np.mean(
        [~matches(table.text(c).filter(empty), "^$") for c in numbers.columns], 0
    )
    words = np.bincount(numbers.unreadable % len(table), minlength=len(table)) > 0
    notes = empty & ((filled < np.min(filled[~empty])) | words)  # type: ignore[index]
    headings = [role_key(cell) in HEADER_NAMES for cell in table.text(labels[0]).to_pylist()]
    notes |= empty & headings  # such as "GEO (Labels)" under the header
    trailing = np.arange(len(table)) > np.flatnonzero(~empty)[-1]
    unlike = notes | ((marks < 0.5) & (len(labels) == 1))
    if known is not None:
        unlike &= match_names(table.text(labels[0]), known) < 0
    return notes | np.maximum.accumulate(trailing & unlike)


def _label_columns(
    numbers: Numbers, labels: list[int], known: pa.Array | None, options: Options
) -> tuple[list[int], list[int]]:
    """The columns that name each row's node, and those that name its variable."""
    table, values = numbers.table, numbers.values.reshape(len(numbers.columns), -1)
    rows = Labels(table, np.arange(len(table)), np.zeros(len(table), dtype=np.int64))
    coordinates = columns.coordinate_columns(table, options, plane=True)[0]
    labels = [column for column in labels if column not in coordinates] or labels
    nodes = [table.require(name, "node_column") for name in options.node_column]
    kinds = [table.require(name, "variable_column") for name in options.variable_column]
    described = [column for column in labels if rows.has_role(column, "variable", "series", "unit")]
    places = [column for column in labels if column not in described + kinds] or labels
    if not kinds and places != labels:
        titles = [c for c in table.find_all("variable", "series") if c in labels and c not in nodes]
        varying = [column for column in titles if rows.levels([column]) > 1]
        one_each = rows.levels(places) == len(table) and table.find("variable") is None
        kinds = [] if varying and one_each else (varying or titles)[:1]
    nodes = nodes or [_node_column(rows, places, kinds, known)]
    others = [
        column
        for column in labels
        if column not in nodes + kinds and (rows.is_words(column) or rows.is_code(column))
    ]
    others.sort(key=lambda column: not rows.is_words(column))
    node, names = columns.read_nodes(table, nodes)
    named = np.flatnonzero(~matches(names, "^$")[node])
    rows = Labels(table, named, np.zeros(len(named), dtype=np.int64))
    extra = rows.completing(nodes + kinds, others)
    rest = [column for column in labels + coordinates if column not in nodes + kinds + others]
    if _disagree(rows, nodes + kinds + extra, values):
        extra += rows.completing(nodes + kinds + extra, rest)
    if not options.aggregate and (row := _disagree(rows, nodes + kinds + extra, values)):
        raise InputError(
            f"{table.place(row)} gives {quote(names[node[row]])} again, with other values. Rename "
            f"one of the rows, or combine them with {setting('aggregate', 'mean')}."
        )
    settled = known is not None and bool((match_names(names, known) >= 0).mean() > 0.5)
    return account(rows, nodes, kinds, extra, True, settled, options)


def _disagree(rows: Labels, key: list[int], values: np.ndarray) -> int:
    """A row whose labels an earlier one has, with other `values`, [times, rows]; or 0."""
    number = rows.key(key)
    first = rows.rows[np.unique(number, return_index=True)[1][number]]
    later = first != rows.rows
    differs = (np.abs(values[:, first[later]] - values[:, rows.rows[later]]) > 0).any(axis=0)
    return int(next(iter(rows.rows[later][differs]), 0))


def _node_column(rows: Labels, labels: list[int], kinds: list[int], known: pa.Array | None) -> int:
    """The column that the graph uses; else one that tells all rows apart, names before codes."""
    table = rows.table
    usual = [column for column in table.find_all("node") if column in labels]
    codes = [
        c for c in usual if not rows.is_words(c) or role_key(table.header[c]) in ("id", "code")
    ]
    ordered = [column for column in usual if column not in codes]
    ordered += [column for column in table.find_all("label") if column in labels] + codes
    ordered += [column for column in labels if "name" in role_key(table.header[column])]
    ordered += [column for column in labels if rows.is_words(column)]
    ordered += [column for column in labels if rows.is_code(column)]
    ordered += [column for column in labels[:1] if rows.levels([column]) > 1 or not ordered]
    ordered = list(dict.fromkeys(ordered))
    if known is not None:
        hits = {
            column: np.count_nonzero(match_names(read_names(table.columns[column])[1], known) >= 0)
            for column in ordered
        }
        best = max(ordered, key=hits.__getitem__)
        # A graph that only numbers its nodes agrees with any column of small numbers in part.
        enough = len(known) - 1 if is_numbering(known) else min(len(known), rows.levels([best])) / 2
        if hits[best] > enough and (rows.levels([best]) > 1 or len(known) == 1):
            return best
    for column in ordered:
        if not rows.blanks(column) and not rows.repeats([column, *kinds]):
            return column
    full = [column for column in ordered if rows.blanks(column) < 2] or ordered
    placed = [column for column in full if column in usual and rows.levels([column]) > 1]
    return max(placed or full, key=lambda column: rows.levels([column]))

"""Long, wide, transposed and per-station tables to records."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa

from tvlds.data.reading import columns as find
from tvlds.data.reading.cells import TEXT, Table, distinct, matches
from tvlds.data.reading.dates import is_date
from tvlds.data.reading.header import LEVELS
from tvlds.data.reading.names import match_names, read_names
from tvlds.data.reading.numbers import read_numbers
from tvlds.data.reading.options import Options
from tvlds.data.reading.records import Records, concatenate
from tvlds.data.reading.roles import NAMES, TIME_ROLES, fold, is_bookkeeping, role_key
from tvlds.data.reading.sources import stem
from tvlds.data.reading.wording import count, listing, quote, setting
from tvlds.errors import InputError

MAX_VARIABLES = 200


def read_records(tables: list[Table], known: pa.Array | None, options: Options) -> Records:
    """The observations of all tables. `known` holds the node names of the graph's files."""
    side_by_side = len(tables) > 1 and _cover_same_times(tables[0], tables[1], options)
    return concatenate([_read(table, side_by_side, known, options) for table in tables])


def date_columns(table: Table) -> list[int]:
    """The columns that are headed by a date, if most are."""
    if sum(map(is_date, table.header[-5:])) < 2:
        return []
    dated = [column for column, name in enumerate(table.header) if is_date(name)]
    return dated if len(dated) > len(table.header) / 3 else []


def _read(table: Table, side_by_side: bool, known: pa.Array | None, options: Options) -> Records:
    layout = options.layout
    if layout == "transposed" or (layout is None and date_columns(table)):
        return _transposed(table, known, options)
    times = find.require_time_columns(table, options)
    nodes = find.node_columns(table, times, known, options) if layout in (None, "long") else []
    if nodes:
        return _long(table, times, nodes, *find.read_nodes(table, nodes), options)
    if layout == "long":
        raise InputError(
            f"{table.name} has no column of station names among {listing(table.header)}. "
            f"Name it with {setting('node_column')}."
        )
    series = [column for column in range(len(table.header)) if column not in times]
    names, variables = _split_header([table.header[column] for column in series], known)
    named_as_nodes = known is not None and (match_names(names, known) >= 0).any()
    own_name = _station_of_file(table.name, known)
    alone = side_by_side or own_name is not None or table.find("latitude") is not None
    if layout == "per_station" or (layout is None and alone and not named_as_nodes):
        node = np.zeros(len(table), dtype=np.int32)
        name = pa.array([own_name or stem(table.name)], TEXT)
        return _long(table, times, [], node, name, options)
    if variables is None:
        only = options.variables[0] if len(options.variables) == 1 else "value"
        variables = [stem(table.name) if side_by_side else only] * len(series)
    return _wide(table, times, series, names, variables, options)


def _long(
    table: Table,
    times: list[int],
    nodes: list[int],
    node: np.ndarray,
    names: pa.Array,
    options: Options,
) -> Records:
    time, stamps = find.read_times(table, times)
    records = Records(names, stamps, node, time, {}, [table], np.arange(len(table)))
    records.time_name = role_key(table.header[times[0]])
    untimed = ~matches(stamps, r"\d")[time]
    coordinates = _locate(records, table, node, options)
    labels = {*times, *nodes, *coordinates}
    kind = _variable_column(table, options)
    asked = {table.column_named(name) for name in options.variables}
    if kind is None and asked - {None}:
        candidates = sorted(column for column in asked if column is not None)
    else:
        labels.update(table.find_all("node", *TIME_ROLES[:-1]), [] if kind is None else [kind])
        candidates = [
            column
            for column, name in enumerate(table.header)
            if column not in labels and not is_bookkeeping(name)
        ]
    if len(candidates) > MAX_VARIABLES:
        raise InputError(
            f"{table.name} would give {len(candidates):,} variables, over the limit of "
            f"{MAX_VARIABLES}. Set {setting('variables')}, or {setting('layout', 'wide')} if "
            "the columns are stations."
        )
    if kind is not None and (value := table.find("value")) is not None:
        candidates = [value]
    for column in candidates:
        name = table.header[column]
        numbers = read_numbers(table, [column], options)
        numbers.ignore_rows(untimed)
        if numbers.is_text and column not in asked and len(candidates) > 1:
            continue
        if name in records.values:
            raise InputError(f"{table.name} has two columns {quote(name)}. Rename one.")
        records.values[name], records.parsed[name] = numbers.values, [numbers]
    shown = {*times, *nodes, kind, *coordinates}
    unused = [
        n for c, n in enumerate(table.header) if n and c not in shown and n not in records.values
    ]
    if unused and not options.variables:
        options.note(f"Columns not read, as they hold text or labels: {listing(unused)}.")
    if kind is not None:
        _spread_variables(records, table, kind, options)
    _note_units(records, table, options)
    return records


def _locate(records: Records, table: Table, node: np.ndarray, options: Options) -> list[int]:
    """The table's coordinate columns. An x and a y that move are measurements, not a place."""
    pair, spherical = find.coordinate_columns(table, options, plane=True)
    if pair and not spherical and not options.coordinate_columns:
        places = [distinct(table.columns[column])[1] for column in pair]
        if max(map(len, places)) > len(records.names) or len(records.names) == len(records):
            return []
    if pair:
        records.located.append((table, node, records.names))
    return pair


def _variable_column(table: Table, options: Options) -> int | None:
    if options.variable_column is not None:
        return table.require(options.variable_column, "variable_column")
    return table.find("variable") if table.find("value") is not None else None


def _spread_variables(records: Records, table: Table, kind: int, options: Options) -> None:
    """From one column of values and one of variable names to a column for each variable."""
    codes, labels = distinct(table.columns[kind])
    if len(records.values) != 1 or len(labels) > MAX_VARIABLES:
        raise InputError(
            f"{table.name}: column {quote(table.header[kind])} should name up to {MAX_VARIABLES} "
            f"variables, whose values stand in one column called 'value'. It has "
            f"{count(len(labels), 'name')}, beside {count(len(records.values), 'column')} of numbers."
        )
    (name, values), parsed = records.values.popitem(), records.parsed.popitem()[1]
    for code, label in sorted(enumerate(labels.to_pylist()), key=lambda pair: pair[1]):
        own = np.where(codes == code, values, np.nan)
        if label or not np.isnan(own).all():
            records.values[label or name], records.parsed[label or name] = own, parsed


def _note_units(records: Records, table: Table, options: Options) -> None:
    if (column := table.find("unit")) is None:
        return
    codes, units = distinct(table.columns[column])
    for name, values in records.values.items():
        used = set(units.take(np.unique(codes[~np.isnan(values)])).to_pylist()) - {""}
        if len(used) > 1:
            options.note(f"{name} comes in several units, not converted: {listing(sorted(used))}.")


def _wide(
    table: Table,
    times: list[int],
    series: list[int],
    names: pa.Array,
    variables: list[str],
    options: Options,
) -> Records:
    time, stamps = find.read_times(table, times)
    if not series:
        raise InputError(
            f"{table.name} has times but no column of values. If its columns were not told apart, "
            f"set {setting('separator')}."
        )
    if options.layout is None and len(series) <= MAX_VARIABLES and len(table) > 1.9 * len(stamps):
        if np.count_nonzero(matches(stamps, r"\d")[time]) > 1.9 * len(stamps):
            raise InputError(
                f"{table.name} repeats its times, but none of {listing(table.header)} is known as "
                f"a column of station names. Set {setting('node_column')}; or, to average the "
                f"repeated rows, {setting('layout', 'wide')}."
            )
    numbers = read_numbers(table, series, options)
    numbers.ignore_rows(~matches(stamps, r"\d")[time])
    rows = len(table)
    found = np.count_nonzero(~np.isnan(numbers.values).reshape(len(series), rows), axis=1)
    words = np.bincount(numbers.unreadable // rows, minlength=len(series))
    labels = matches(
        names, rf"(?i)^(|index|unnamed: \d+|{'|'.join(NAMES['year'] + NAMES['month'])})$"
    )
    kept = ~labels & ((words <= found) | (found.sum() == 0))
    if len(unused := np.flatnonzero(~kept & (found + words > 0))):
        headings = [
            table.header[series[index]] or f"number {series[index] + 1}" for index in unused
        ]
        options.note(f"Columns not read, as they hold text or labels: {listing(headings)}.")
    numbers.unreadable = numbers.unreadable[kept[numbers.unreadable // rows]]
    node, distinct_names = read_names(names.filter(kept))
    values = numbers.values.reshape(len(series), rows)[kept].ravel()
    origin = np.tile(np.arange(rows), len(node))
    records = Records(distinct_names, stamps, node.repeat(rows), time[origin], {}, [table], origin)
    records.time_name = role_key(table.header[times[0]])
    kinds = np.array(variables)[kept]
    for variable in dict.fromkeys(kinds.tolist()):
        records.values[variable] = np.where((kinds == variable).repeat(rows), values, np.nan)
        records.parsed[variable] = [numbers]
    return records


def _transposed(table: Table, known: pa.Array | None, options: Options) -> Records:
    """One row per node and one column per time."""
    series = date_columns(table) or [c for c, name in enumerate(table.header) if name.isdigit()]
    nodes = find.node_columns(table, series if len(series) < 50 else [], known, options) or [0]
    if not series or nodes[0] in series:
        raise InputError(f"{table.name} needs a column of station names, then one for each time.")
    node, names = find.read_nodes(table, nodes)
    time, stamps = distinct(pa.array([table.header[column] for column in series], TEXT))
    numbers = read_numbers(table, series, options)
    origin = np.tile(np.arange(len(table)), len(series))
    name = options.variables[0] if len(options.variables) == 1 else "value"
    records = Records(names, stamps, node[origin], time.repeat(len(table)), {}, [table], origin)
    records.values[name], records.parsed[name] = numbers.values, [numbers]
    _locate(records, table, node, options)
    if (kind := table.find("variable")) is not None:
        spread = Table(table.name, [table.header[kind]], [table.text(kind).take(origin)], origin)
        _spread_variables(records, spread, 0, options)
    return records


def _split_header(header: list[str], known: pa.Array | None) -> tuple[pa.Array, list[str] | None]:
    """Node names, and variables if the columns are called like "Berlin_pm10" or "pm10 / Berlin"."""
    names = pa.array(header, TEXT)
    if known is not None and (match_names(names, known) >= 0).mean() < 0.5:
        splits = [(mark, side) for mark in (LEVELS, "_", ".", ":", " ", "-") for side in range(4)]
    else:
        splits = [(LEVELS, 0), (LEVELS, 3)] if all(LEVELS in name for name in header) else []
    choices = []
    for mark, side in splits:
        cut = str.partition if side < 2 else str.rpartition
        parts = [cut(name, mark)[::2] for name in header]
        nodes, variables = ([part[(side + i) % 2].strip() for part in parts] for i in (0, 1))
        if all(nodes) and all(variables) and len(set(variables)) <= MAX_VARIABLES:
            distinct_nodes = list(set(nodes))
            hits = (
                distinct_nodes
                if known is None
                else np.flatnonzero(match_names(distinct_nodes, known) >= 0)
            )
            choices.append((len(hits), nodes, variables))
    best = max(choices, key=lambda choice: choice[0], default=None)
    if best is None or best[0] == 0:
        return names, None
    return pa.array(best[1], TEXT), best[2]


def _station_of_file(name: str, known: pa.Array | None) -> str | None:
    """The known node whose name is the file's, or a part of it as in "pm10_DESH001_2019.csv"."""
    if known is None:
        return None
    whole = stem(name)
    for pieces in ([whole], re.split(r"[_ ]", whole), re.split(r"[-_. ]", whole)):
        found = match_names(pieces, known)
        if np.count_nonzero(found >= 0) == 1:
            return str(known[found.max()].as_py())
    return None


def _cover_same_times(first: Table, second: Table, options: Options) -> bool:
    """Whether files with the same columns are different series, not more of the same ones."""
    shared = Counter(map(fold, first.header)) & Counter(map(fold, second.header))
    times = [find.time_columns(table, options) for table in (first, second)]
    if not all(times) or shared.total() <= len(times[0]):
        return False
    (time, stamps), (other_time, others) = map(find.read_times, (first, second), times)
    position = match_names(stamps, others)[time]
    rows = np.flatnonzero((position >= 0) & matches(stamps, r"\d")[time])
    other_row = np.zeros(len(others), dtype=np.int64)
    other_row[other_time] = np.arange(len(second))
    for column, name in enumerate(first.header[:20]):
        if (
            len(rows)
            and column not in times[0]
            and (other := second.column_named(name)) is not None
        ):
            one = read_numbers(first, [column], options).values[rows]
            two = read_numbers(second, [other], options).values[other_row[position[rows]]]
            if np.count_nonzero(np.abs(one - two) > 0) > min(len(first), len(second)) / 10:
                return True
    return False

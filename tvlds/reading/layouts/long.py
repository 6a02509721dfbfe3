"""Tables with one row for each node and time, to records."""

import numpy as np
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import Table, distinct, matches
from tvlds.reading.layouts.columns import coordinate_columns, read_times
from tvlds.reading.limits import MAX_VARIABLES
from tvlds.reading.numbers import read_input, read_numbers
from tvlds.reading.options import Options
from tvlds.reading.records import Located, Records
from tvlds.reading.roles import TIME_ROLES, is_bookkeeping, role_key
from tvlds.reading.wording import count, listing, quote, setting


def read_long(
    table: Table,
    times: list[int],
    nodes: list[int],
    named: tuple[np.ndarray, pa.Array],
    options: Options,
) -> Records:
    """`times` and `nodes` are columns; `named` has each row's node number, and the names."""
    node, names = named
    time, stamps = read_times(table, times)
    records = Records(names, stamps, node, time, {}, [table], np.arange(len(table)))
    records.time_name = role_key(table.header[times[0]])
    untimed = ~matches(stamps, r"\d")[time]
    kind = _variable_column(table, options)
    labels = {*times, *nodes, *find_positions(records, node, untimed, options), kind}
    candidates, asked = _value_columns(table, labels, kind is not None, options)
    inputs = input_columns(table, options)
    for column in dict.fromkeys(candidates + inputs):
        name = table.header[column]
        given = column in inputs
        numbers = (
            read_input(table, column, options) if given else read_numbers(table, [column], options)
        )
        numbers.ignore_rows(untimed)
        if numbers.is_text and not (asked or given) and len(candidates) > 1:
            continue
        if name in records.values:
            raise InputError(f"{table.name} has two columns {quote(name)}. Rename one.")
        records.values[name], records.parsed[name] = numbers.values, [numbers]
    others = [name for column, name in enumerate(table.header) if name and column not in labels]
    if not asked and (unused := [name for name in others if name not in records.values]):
        options.note(f"Columns not read, as they hold text or labels: {listing(unused)}.")
    if kind is not None:
        own = {table.header[column]: records.values.pop(table.header[column]) for column in inputs}
        spread_variables(records, table.header[kind], *distinct(table.columns[kind]))
        records.values |= own
        options.decide(variable_column=table.header[kind])
    _note_units(records, table, options)
    return records


def input_columns(table: Table, options: Options) -> list[int]:
    named = (table.column_named(name) for name in options.inputs)
    return [column for column in named if column is not None]


def find_positions(
    records: Records, node: np.ndarray, ignored: np.ndarray, options: Options
) -> list[int]:
    """Register the coordinate columns. An x and a y that move are measurements, not a place."""
    table = records.tables[0]
    pair, spherical = coordinate_columns(table, options, plane=True)
    if pair and not spherical and not options.coordinate_columns:
        places = max(len(distinct(table.columns[column])[1]) for column in pair)
        if places > len(records.names) or len(records.names) == len(records):
            return []
    if pair:
        records.located.append(Located(table, node, records.names, ignored))
    return pair


def spread_variables(records: Records, heading: str, codes: np.ndarray, labels: pa.Array) -> None:
    """From one column of values, and each row's variable, to a column for each variable."""
    if len(records.values) != 1 or len(labels) > MAX_VARIABLES:
        raise InputError(
            f"{records.tables[0].name}: {quote(heading)} should name up to {MAX_VARIABLES} "
            f"variables, whose values stand in a column 'value'. It has {len(labels):,} names, "
            f"beside {count(len(records.values), 'column')} of numbers."
        )
    name, values = records.values.popitem()
    parsed = records.parsed.pop(name)
    for code, label in sorted(enumerate(labels.to_pylist()), key=lambda pair: pair[1]):
        own = np.where(codes == code, values, np.nan)
        if label or not np.isnan(own).all():
            records.values[label or name], records.parsed[label or name] = own, parsed


def _variable_column(table: Table, options: Options) -> int | None:
    if options.variable_column is not None:
        return table.require(options.variable_column, "variable_column")
    return table.find("variable") if table.find("value") is not None else None


def _value_columns(
    table: Table, labels: set[int | None], stacked: bool, options: Options
) -> tuple[list[int], bool]:
    """The columns that may hold measurements, and whether the user named them."""
    named = {table.column_named(name) for name in options.variables}
    if not stacked and (asked := sorted(column for column in named if column is not None)):
        return asked, True
    if stacked and (value := table.find("value")) is not None:
        return [value], False
    excluded = labels | set(table.find_all("node", *TIME_ROLES[:-3]))
    candidates = [
        column
        for column, name in enumerate(table.header)
        if column not in excluded and not is_bookkeeping(name)
    ]
    if len(candidates) > MAX_VARIABLES:
        raise InputError(
            f"{table.name} would give {len(candidates):,} variables, over the limit of "
            f"{MAX_VARIABLES}. Set {setting('variables')}, or {setting('layout', 'wide')} if "
            "the columns are stations."
        )
    return candidates, False


def _note_units(records: Records, table: Table, options: Options) -> None:
    if (column := table.find("unit")) is None:
        return
    codes, units = distinct(table.columns[column])
    for name, values in records.values.items():
        used = set(units.take(np.unique(codes[~np.isnan(values)])).to_pylist()) - {""}
        if len(used) > 1:
            options.note(f"{name} comes in several units, not converted: {listing(sorted(used))}.")

"""Tables with one row for each node and time, to records."""

import numpy as np
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import TEXT, Table, distinct, matches
from tvlds.reading.layouts import columns
from tvlds.reading.layouts.keys import complete_key
from tvlds.reading.limits import MAX_VARIABLES
from tvlds.reading.numbers import Numbers, read_input, read_numbers
from tvlds.reading.options import Options
from tvlds.reading.records import Located, Records
from tvlds.reading.roles import TIME_ROLES, is_bookkeeping, role_key
from tvlds.reading.wording import count, listing, quote, setting


def read_long(
    table: Table,
    times: list[int],
    nodes: list[int],
    known: pa.Array | None,
    options: Options,
    station: str = "",
) -> Records:
    """`times` and `nodes` are columns. Without `nodes`, all rows are of the one `station`."""
    for column in nodes + times[:1] if nodes else ():
        table = columns.fill_down(table, column)
    time, stamps = columns.read_times(table, times)
    node, names = np.zeros(len(table), dtype=np.int32), pa.array([station], TEXT)
    if nodes:
        node, names = columns.read_nodes(table, nodes)
    records = Records(names, stamps, node, time, {}, [table], np.arange(len(table)))
    records.time_name = role_key(table.header[times[0]])
    untimed = ~matches(stamps, r"\d")[time]
    kinds = _variable_columns(table, options)
    labels = {*times, *nodes, *kinds, *position_columns(records, options)}
    parsed, asked = _read_values(records, labels, bool(kinds), untimed, options)

    inputs = input_columns(table, options)
    measured = {column: parsed[column].values for column in parsed if column not in inputs}
    free = [c for c, name in enumerate(table.header) if name and c not in {*labels, *inputs}]
    key = nodes, kinds
    nodes, kinds, merged = complete_key(records, times, *key, free, measured, known, options)
    if nodes != key[0]:
        records.node, records.names = columns.read_nodes(table, nodes)
    labels |= {*nodes, *kinds, *merged}
    register_nodes(records, records.node, untimed, options)
    value = table.find("value")
    unused = measured.keys() - {value} if kinds and value in measured else set()
    for column in (parsed.keys() & labels) | unused:
        del parsed[column]
    for column, numbers in parsed.items():
        if (name := table.header[column]) in records.values:
            raise InputError(f"{table.name} has two columns {quote(name)}. Rename one.")
        records.values[name], records.parsed[name] = numbers.values, [numbers]
    if nodes:
        options.decide(layout="long", node_column=columns.names_of(table, nodes))
        where, when = columns.describe(table, nodes), columns.describe(table, times)
        options.note(f"The layout is long, with stations in {where} and times in {when}.")
    if not asked:
        note_unused(table, [column for column in free if column not in {*labels, *parsed}], options)
    if kinds:
        own = {table.header[column]: records.values.pop(table.header[column]) for column in inputs}
        spread_variables(records, kinds, *columns.read_labels(table, kinds), options)
        records.values |= own
        options.decide(variable_column=columns.names_of(table, kinds))
    _note_units(records, table, options)
    return records


def note_unused(table: Table, unused: list[int], options: Options) -> None:
    if headings := [table.header[column] or f"number {column + 1}" for column in unused]:
        headings = list(dict.fromkeys(headings))
        options.note(f"Columns not read, as they hold text or labels: {listing(headings)}.")


def input_columns(table: Table, options: Options) -> list[int]:
    named = (table.column_named(name) for name in options.inputs)
    return [column for column in named if column is not None]


def position_columns(records: Records, options: Options) -> list[int]:
    """The coordinate columns. An x and a y that move are measurements, not a place."""
    table = records.tables[0]
    pair, spherical = columns.coordinate_columns(table, options, plane=True)
    if pair and not spherical and not options.coordinate_columns:
        places = max(len(distinct(table.columns[column])[1]) for column in pair)
        if places > len(records.names) or len(records.names) == len(records):
            return []
    return pair


def register_nodes(
    records: Records, node: np.ndarray, ignored: np.ndarray, options: Options
) -> None:
    """Offer the table as a source of the nodes' names and coordinates. `node` is each row's."""
    rows = Located(records.tables[0], node, records.names, ignored)
    (records.located if position_columns(records, options) else records.named).append(rows)


def spread_variables(
    records: Records, kinds: list[int], codes: np.ndarray, labels: pa.Array, options: Options
) -> None:
    """From one column of values, and each row's variable, to a column for each variable."""
    table = records.tables[0]
    heading = columns.describe(table, kinds) or "the header"
    if len(records.values) != 1:
        raise InputError(
            f"{table.name}: {heading} should name the variables of one column 'value', but "
            f"stands beside {count(len(records.values), 'column')} of numbers. Rename the one "
            f"to read, or leave out {setting('variable_column')}."
        )
    found = sorted(enumerate(labels.to_pylist()), key=lambda pair: pair[1])
    asked = set(map(role_key, options.variables + options.inputs))
    if options.variables:
        found = [pair for pair in found if role_key(pair[1]) in asked] or found
    if len(found) > MAX_VARIABLES:
        raise InputError(
            f"{table.name}: {heading} names {len(found):,} variables, over the limit of "
            f"{MAX_VARIABLES}. Choose some, as in {setting('variables', [found[-1][1]])}."
        )
    name, values = records.values.popitem()
    parsed = records.parsed.pop(name)
    for code, label in found:
        own = np.where(codes == code, values, np.nan)
        if label or not np.isnan(own).all():
            records.values[label or name], records.parsed[label or name] = own, parsed


def _variable_columns(table: Table, options: Options) -> list[int]:
    if options.variable_column:
        return [table.require(name, "variable_column") for name in options.variable_column]
    return table.find_all("variable")[:1] if table.find("value") is not None else []


def _read_values(
    records: Records, labels: set[int], stacked: bool, untimed: np.ndarray, options: Options
) -> tuple[dict[int, Numbers], bool]:
    """The columns of measurements and inputs, and whether the user named them."""
    table = records.tables[0]
    candidates, asked = _value_columns(table, labels, stacked, options)
    inputs = input_columns(table, options)
    parsed = {}
    for column in dict.fromkeys(candidates + inputs):
        given = column in inputs
        numbers = (
            read_input(table, column, options) if given else read_numbers(table, [column], options)
        )
        numbers.ignore_rows(untimed)
        needed = asked or given or len(candidates) == 1
        if not needed and columns.is_row_counter(table, column, numbers.values, records.node):
            options.note(f"Left out the column {table.header[column]}, which counts the rows.")
            labels.add(column)
        elif needed or not numbers.is_text:
            parsed[column] = numbers
    return parsed, asked


def _value_columns(
    table: Table, labels: set[int], stacked: bool, options: Options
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
            options.caution(
                f"{name} comes in several units, not converted: {listing(sorted(used))}."
            )

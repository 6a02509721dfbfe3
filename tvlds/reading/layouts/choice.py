"""Tell whether tables are long, wide, transposed or one for each station, and read them so."""

import re

import numpy as np
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import TEXT, NotInTable, Table, matches
from tvlds.reading.layouts import columns
from tvlds.reading.layouts.long import input_columns, read_long
from tvlds.reading.layouts.wide import (
    date_columns,
    only_variable,
    read_transposed,
    read_wide,
    split_header,
)
from tvlds.reading.names import match_names
from tvlds.reading.numbers import read_numbers
from tvlds.reading.options import Options
from tvlds.reading.records import Records, concatenate
from tvlds.reading.sources import stem
from tvlds.reading.wording import listing, setting

COMPARED = 30  # files and columns, to see whether files are more of the same series
_YEAR_IN_NAME = re.compile(r"[-_ .](19|20)\d\d$")


def read_records(tables: list[Table], known: pa.Array | None, options: Options) -> Records:
    """The observations of all tables. `known` holds the node names of the graph's files."""
    parallel = any(_disagree(tables[0], other, options) for other in tables[1:COMPARED])
    labels = [_YEAR_IN_NAME.sub("", stem(table.name)) for table in tables]
    if len(set(labels)) == 1:
        labels = [stem(table.name) for table in tables]
    return concatenate(
        [
            _read(table, label, parallel, known, options)
            for table, label in zip(tables, labels, strict=True)
        ]
    )


def _read(
    table: Table, label: str, parallel: bool, known: pa.Array | None, options: Options
) -> Records:
    """If the files are `parallel`, their `label` is what differs: the station or the variable."""
    layout = options.layout
    if layout == "transposed" or (layout is None and date_columns(table, options)):
        options.decide(layout="transposed")
        options.note("The layout is transposed: a row for each station, a column for each time.")
        return read_transposed(table, known, options)
    times = columns.require_time_columns(table, options)
    when = listing([table.header[column] or "the unnamed column" for column in times])
    options.decide(time_column=columns.names_of(table, times))
    labels = times + input_columns(table, options)
    header = [name for column, name in enumerate(table.header) if column not in labels]
    names, variables = split_header(header, known)
    headed = np.zeros(1, dtype=bool) if known is None else match_names(names, known) >= 0
    if layout == "long" or (layout is None and (options.node_column or headed.mean() <= 0.5)):
        if nodes := columns.node_columns(table, times, known, options):
            where = listing([table.header[column] for column in nodes])
            options.decide(layout="long", node_column=columns.names_of(table, nodes))
            options.note(f"The layout is long, with stations in {where} and times in {when}.")
            return read_long(table, times, nodes, columns.read_nodes(table, nodes), options)
        if layout == "long" or columns.repeats_times(table, times):
            raise (NotInTable if layout else InputError)(
                f"{table.name} looks long, but has no column of station names "
                f"among {listing(table.header)}. Name it with {setting('node_column')}; or, if "
                f"the columns are stations, set {setting('layout', 'wide')}."
            )
    station = _station_of_file(table.name, known)
    alone = parallel or station is not None or _has_own_variables(table, options)
    if layout == "per_station" or (layout is None and alone and not headed.any()):
        options.note(
            "Each file is read as one station, named after it. If its columns are stations, set "
            f"{setting('layout', 'wide')}."
        )
        options.decide(layout="per_station")
        named = np.zeros(len(table), dtype=np.int32), pa.array([station or label], TEXT)
        return read_long(table, times, [], named, options)
    options.decide(layout="wide")
    options.note(f"The layout is wide, with a column for each station and times in {when}.")
    variables = variables or [label if parallel else only_variable(options)] * len(header)
    return read_wide(table, times, names, variables, options)


def _has_own_variables(table: Table, options: Options) -> bool:
    asked = [table.column_named(name) is not None for name in options.variables]
    return table.find("latitude") is not None or (bool(asked) and all(asked))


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


def _disagree(first: Table, second: Table, options: Options) -> bool:
    """Whether two files give different values under the same column and time."""
    times = [columns.time_columns(table, options) for table in (first, second)]
    if not all(times) or options.node_column or first.find("node") is not None:
        return False
    (time, stamps), (other_time, others) = map(columns.read_times, (first, second), times)
    position = match_names(stamps, others)[time]
    rows = np.flatnonzero((position >= 0) & matches(stamps, r"\d")[time])
    other_row = np.zeros(len(others), dtype=np.int64)
    other_row[other_time] = np.arange(len(second))
    for column, name in enumerate(first.header[:COMPARED] if len(rows) else []):
        if column not in times[0] and (other := second.column_named(name)) is not None:
            one = read_numbers(first, [column], options).values[rows]
            two = read_numbers(second, [other], options).values[other_row[position[rows]]]
            if np.count_nonzero(np.abs(one - two) > 0) > min(len(first), len(second)) / 3:
                return True
    return False

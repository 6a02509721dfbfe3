"""Tell which layout each table has, read it so, and join the tables."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import TEXT, Grid, NotInTable, Table, matches
from tvlds.reading.layouts import columns
from tvlds.reading.layouts.keys import MAX_FOUND_VARIABLES
from tvlds.reading.layouts.long import input_columns, read_long
from tvlds.reading.layouts.matrix import is_bare, read_grid, table_as_grid
from tvlds.reading.layouts.periods import stack_periods
from tvlds.reading.layouts.sites import read_sites
from tvlds.reading.layouts.transposed import is_transposed, read_transposed
from tvlds.reading.layouts.wide import only_variable, read_wide, split_header
from tvlds.reading.names import match_names
from tvlds.reading.numbers import read_numbers
from tvlds.reading.options import Options
from tvlds.reading.records import Known, Records, concatenate
from tvlds.reading.roles import are_measurements
from tvlds.reading.wording import listing, setting

COMPARED = 30  # files and columns, to see whether files are more of the same series
_YEAR_IN_NAME = re.compile(r"[-_ .](19|20)\d\d$")


def read_records(tables: list[Table], known: Known, options: Options) -> Records:
    """The observations of all tables."""
    if options.layout != "wide" or options.time_column[-1:] in (["month"], ["hour"]):
        tables = [stack_periods(table, options) for table in tables]
    parallel = any(_disagree(tables[0], other, options) for other in tables[1:COMPARED])
    labels = [_YEAR_IN_NAME.sub("", table.stem) for table in tables]
    if len(set(labels)) == 1:
        labels = [table.stem for table in tables]
    parts = [
        _read(table, label, parallel, known, options)
        for table, label in zip(tables, labels, strict=True)
    ]
    whole = concatenate(parts)
    if len(parts) == 1 or options.aggregate or not _overlap(whole, parts):
        return whole
    single = all(len(part.values) == 1 for part in parts)
    if not single or not 1 < len(set(labels)) <= MAX_FOUND_VARIABLES:
        sheet = tables[0].sheet
        raise InputError(
            f"{listing([table.name for table in tables], 5)} give different values for the same "
            f"stations and times. Choose one, with {setting('sheet', sheet) if sheet else 'path'}; "
            f"or combine them with {setting('aggregate', 'mean')} or aggregate='sum'."
        )
    options.note("The tables differ at the same stations and times, so each is a variable.")
    for part, label in zip(parts, labels, strict=True):
        (name,) = part.values
        part.values, part.parsed = {label: part.values[name]}, {label: part.parsed[name]}
    return concatenate(parts)


def _read(table: Table, label: str, parallel: bool, graph: Known, options: Options) -> Records:
    """If the files are `parallel`, their `label` is what differs: the station or the variable."""
    layout, known = options.layout, graph.names
    if isinstance(table, Grid):
        return read_grid(table, graph, options)
    if layout is None and is_transposed(table, options):
        return read_transposed(table, known, options)
    if layout == "transposed":
        if options.header is not True and _has_no_labels(table, graph, options):
            return read_grid(table_as_grid(table, graph, options), graph, options)
        return read_transposed(table, known, options)
    if not columns.time_columns(table, options) and is_bare(table, graph, options):
        return read_grid(table_as_grid(table, graph, options), graph, options)
    times = columns.require_time_columns(table, options)
    table = columns.fill_down(table, times[0]) if len(times) > 1 else table
    options.decide(time_column=columns.names_of(table, times))
    labels = times + input_columns(table, options)
    header = [name for column, name in enumerate(table.header) if column not in labels]
    names, variables = split_header(header, known)
    headed = np.zeros(1, dtype=bool) if known is None else match_names(names, known) >= 0
    if layout == "long" or (layout is None and (options.node_column or headed.mean() <= 0.5)):
        if nodes := columns.node_columns(table, times, known, options):
            return read_long(table, times, nodes, known, options)
        if layout == "long" or columns.repeats_times(table, times):
            raise (NotInTable if layout else InputError)(
                f"{table.name} looks long, but has no column of station names "
                f"among {listing(table.header)}. Name it with {setting('node_column')}; or, if "
                f"the columns are stations, set {setting('layout', 'wide')}."
            )
    if layout is None and not headed.any() and (records := read_sites(table, times, options)):
        return records
    station = _station_of_file(table.stem, known)
    measured = variables is None and are_measurements(header)
    alone = parallel or measured or station is not None or _has_own_variables(table, options)
    if layout == "per_station" or (layout is None and alone and not headed.any()):
        options.caution(
            "Each file is read as one station, named after it. If its columns are stations, set "
            f"{setting('layout', 'wide')}."
        )
        options.decide(layout="per_station")
        return read_long(table, times, [], None, options, station or label)
    options.decide(layout="wide")
    when = columns.describe(table, times)
    options.note(f"The layout is wide, with a column for each station and times in {when}.")
    variables = variables or [label if parallel else only_variable(options)] * len(header)
    return read_wide(table, times, names, variables, options)


def _has_no_labels(table: Table, known: Known, options: Options) -> bool:
    first = pa.array(table.header[:1], TEXT)
    numbered = options.header is False or matches(first, r"^[-+]?[\d.]").all()
    return bool(numbered) and is_bare(table, known, options)


def _overlap(whole: Records, parts: list[Records]) -> bool:
    """Whether the tables give many different values for one node, time and variable."""
    source = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    key = whole.node.astype(np.int64) * len(whole.stamps) + whole.time
    if not (repeated := pd.Index(key).duplicated(keep=False)).any():
        return False
    for values in whole.values.values():
        present = ~np.isnan(values)
        rows = repeated & present
        cells = pd.DataFrame({"source": source[rows], "value": values[rows]}).groupby(key[rows])
        differing = (cells.min() != cells.max()).all(axis=1).sum()
        sizes = np.bincount(source[present])
        if differing and differing > np.median(sizes[sizes > 0]) / 3:
            return True
    return False


def _has_own_variables(table: Table, options: Options) -> bool:
    asked = [table.column_named(name) is not None for name in options.variables]
    return table.find("latitude") is not None or (bool(asked) and all(asked))


def _station_of_file(whole: str, known: pa.Array | None) -> str | None:
    """The known node whose name is the file's, or a part of it as in "pm10_DESH001_2019.csv"."""
    if known is None:
        return None
    for pieces in ([whole], re.split(r"[_ ]", whole), re.split(r"[-_. ]", whole)):
        found = match_names(pieces, known)
        if np.count_nonzero(found >= 0) == 1:
            return str(known[found.max()].as_py())
    return None


def _disagree(first: Table, second: Table, options: Options) -> bool:
    """Whether two files give different values under the same column and time."""
    if isinstance(first, Grid) or isinstance(second, Grid):
        return False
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

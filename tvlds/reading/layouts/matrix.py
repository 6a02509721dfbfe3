"""Arrays, and tables of bare numbers, whose nodes and times may have no labels."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import TEXT, Grid, Table, as_text, matches
from tvlds.reading.formats.header import is_numbers
from tvlds.reading.layouts import columns
from tvlds.reading.layouts.wide import only_variable
from tvlds.reading.limits import MAX_VARIABLES
from tvlds.reading.names import match_names, read_names
from tvlds.reading.numbers import plain_floats, read_numbers
from tvlds.reading.options import Options
from tvlds.reading.records import Known, Located, Records
from tvlds.reading.times.steps import regular_times
from tvlds.reading.wording import count, listing, setting


def is_bare(table: Table, known: Known, options: Options) -> bool:
    """Whether a table without times is a matrix of series: only numbers, under no usual name."""
    searched = range(min(len(table.header), columns.SEARCHED_COLUMNS))
    if options.layout in ("long", "per_station") or options.node_column or not len(table):
        return False
    if table.find("node", "source", "latitude") is not None:
        return False
    if any(columns.holds_words(table, column) for column in searched):
        return False
    width = len(table.header)
    named = known.names is not None and (match_names(table.header, known.names) >= 0).mean() > 0.5
    sized = known.size in (width, width - 1) and known.size > 0
    unlabelled = is_numbers(table.header) and (sized or width > 3)
    return bool(options.layout or options.header is not None or named or sized or unlabelled)


def table_as_grid(table: Table, known: Known, options: Options) -> Grid:
    names: list[str] | None = table.header
    if options.header is None and is_numbers(table.header) and table.columns[0].type == TEXT:
        if options.layout != "transposed" and _are_ids(table, known, options):
            advice = f"If it holds values, set {setting('header', False)}."
            options.caution(
                f"The first row of {table.name} is taken as the stations' ids. {advice}"
            )
        else:
            advice = f"If it names the stations, set {setting('header', True)}."
            options.caution(f"The first row of {table.name} is taken as values. {advice}")
            table, names = table.with_header_as_row(), None
        options.decide(header=names is not None)
    elif options.header is False:
        names = None
    blank = np.all([matches(table.text(column), "^$") for column in range(len(table.header))], 0)
    inner = np.maximum.accumulate(~blank) & np.maximum.accumulate(~blank[::-1])[::-1]
    spaced = blank[inner].mean() > 1 / 3
    if (gaps := np.flatnonzero(blank & inner)).size and not spaced:
        options.caution(
            f"{count(len(gaps), 'empty row')} read as missing steps, from {table.place(gaps[0])}."
        )
    table = table.take(inner & ~(blank & spaced))
    width = len(table.header) - (not table.header[-1] and matches(table.text(-1), "^$").all())
    values = read_numbers(table, list(range(width)), options).check(options).reshape(width, -1).T
    grid = Grid(table.name, [], [], table.lines, table.line_word, values=values)
    if options.layout == "transposed" or (not options.layout and width != known.size == len(table)):
        grid.values, grid.names, grid.line_word = values.T, None, "step"
        grid.lines = np.arange(width)
        options.decide(layout="transposed")
    else:
        steps = np.diff(values[:, 0])
        timed = len(steps) > 3 and steps[0] > 0 and np.allclose(steps, steps[0])
        if timed := timed and width > 1 and known.size != width:
            options.note(f"The first column of {table.name} counts the steps.")
            grid.header, grid.columns = ["time"], [table.columns[0]]
        grid.values, grid.names = values[:, int(timed) :], names and names[int(timed) : width]
        options.decide(layout="wide")
    grid.oriented = True
    return grid


def read_grid(grid: Grid, known: Known, options: Options) -> Records:
    values = grid.values.toarray() if hasattr(grid.values, "toarray") else grid.values
    shape = list(values.shape)
    values = values.reshape(*shape, *[1] * (3 - values.ndim))
    if not (grid.oriented or grid.columns):
        values = _oriented(values, f"{grid.name}, of shape {shape}", known, options)
        grid = replace(grid, lines=np.arange(len(values)), line_word="step")
    steps, size, dim = values.shape
    if dim > MAX_VARIABLES:
        raise InputError(
            f"{grid.name} would give {dim:,} variables, over the limit of {MAX_VARIABLES}. Put "
            "the variables on the last axis."
        )
    node, names = read_names(pa.array(grid.names or _numbered(size, known, options), TEXT))
    time, stamps = columns.read_times(grid, [0]) if grid.columns else _counted(grid, options)
    origin = np.arange(steps).repeat(size)
    records = Records(names, stamps, np.tile(node, steps), time[origin], {}, [grid], origin)
    records.time_name, records.by_column = "step", True
    variables = grid.variables or [f"x{index}" for index in range(dim)]
    asked = options.variables + options.inputs
    if not grid.variables and len(asked) == dim and not set(asked) <= set(variables):
        variables = asked
    elif dim == 1 and variables[0] in ("x0", "value"):
        variables = [only_variable(options)]
    for index, name in enumerate(variables):
        cells = values[..., index].astype(np.float64).ravel()
        if (infinite := np.isinf(cells)).any() and not options.skip_unreadable:
            raise InputError(
                f"{records.place(int(infinite.argmax()))} has an infinite value. To count such "
                f"values as missing, set {setting('skip_unreadable', True)}."
            )
        cells[infinite | np.isin(cells, plain_floats(pa.array(options.missing, TEXT)))] = np.nan
        records.values[name], records.parsed[name] = cells, []
    if grid.places is not None:
        records.located.append(Located(grid.places, node, names, np.zeros(size, dtype=bool)))
    return records


def _are_ids(table: Table, known: Known, options: Options) -> bool:
    """Whether the numbers of the first row are distinct, whole and unlike those below them."""
    header = [name for name in table.header if name]
    if len(set(header)) < len(header) or not all(map(str.isdecimal, header)):
        return False
    if known.names is not None and (match_names(header, known.names) >= 0).all():
        return True
    ids = np.array(header, dtype=np.float64)
    body = read_numbers(table.take(np.arange(len(table)) < 500), list(range(len(ids))), options)
    below = body.values.reshape(len(ids), -1)
    low, high = np.fmin.reduce(below, axis=1), np.fmax.reduce(below, axis=1)
    outside = (ids < low - (high - low)) | (ids > high + (high - low))
    consecutive = len(ids) > 2 and (np.diff(ids) == 1).all()
    return bool(
        consecutive or outside.mean() > 0.5 or (len(ids) > 3 and (below % 1 > 0).mean() > 0.7)
    )


def _oriented(values: np.ndarray, name: str, known: Known, options: Options) -> np.ndarray:
    """[time, nodes, dim]. The graph's size shows the axis of nodes."""
    fitting = [axis for axis, size in enumerate(values.shape) if known.fits(size)]
    layout = options.layout
    if layout is None and fitting == [2]:
        return values.transpose((0, 2, 1) if len(values) > values.shape[1] else (1, 2, 0))
    if layout is None and (values.shape[1] == 1 or len({0, 1} & set(fitting)) == 1):
        layout = "transposed" if 0 in fitting and values.shape[1] > 1 else "wide"
    if layout not in ("wide", "transposed"):
        raise InputError(
            f"{name}: no graph of {len(values):,} or "
            f"{values.shape[1]:,} nodes shows which axis is time. Set {setting('layout', 'wide')} "
            "if it is the first, or layout='transposed' if it is the second."
        )
    options.decide(layout=layout)
    return values if layout == "wide" else values.swapaxes(0, 1)


def _numbered(size: int, known: Known, options: Options) -> list[str]:
    """Numbers from 0; or those of the graph, from 1; or the graph's names in their order."""
    names = list(map(str, range(size + 1)))
    used = set() if known.names is None else set(known.names.to_pylist())
    if str(size) in used and used <= set(names[1:]):
        return names[1:]
    if known.order is not None and len(known.order) == size and not used <= set(names):
        options.note(f"The series have no names; they are taken as {listing(known.order, 5)}.")
        return known.order.to_pylist()
    return names[:-1]


def _counted(grid: Grid, options: Options) -> tuple[np.ndarray, pa.Array]:
    """`start` and `step` give the times, which are otherwise counted from 0."""
    if options.timeline is not None and options.start is not None:
        first = options.timeline.position(options.start)
        times = options.timeline.times(first, first + len(grid))
    else:
        times = regular_times(options.start, options.step, len(grid))
    if options.start is None:
        options.note(
            f"{grid.name} has no times, so its {count(len(grid), 'step')} are counted from 0. To "
            f"date them, set {setting('start', '2012-03-01')} and {setting('step', '5min')}."
        )
    text = as_text(pa.array(times if isinstance(times, pd.DatetimeIndex) else times.to_numpy()))
    return np.arange(len(grid)), text

"""Edges between named nodes, from an edge list or a list of neighbours."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import TEXT, NeighbourList, Table, distinct, matches
from tvlds.reading.formats.header import is_numeric
from tvlds.reading.layouts.columns import fill_down
from tvlds.reading.names import match_names, read_names, respell
from tvlds.reading.numbers import read_numbers
from tvlds.reading.options import Options
from tvlds.reading.wording import listing, quote, setting

SEARCHED_COLUMNS = 6


@dataclass
class Links:
    """`ends`, [2, links], point into `names`. A matrix without labels has `size`, not names.

    With the keyword `distances`, `weight` holds distances.
    """

    names: pa.Array | None
    ends: np.ndarray
    weight: np.ndarray | None
    size: int = 0


def is_edge_list(table: Table) -> bool:
    return table.find("source") is not None and table.find("target") is not None


def is_square(table: Table) -> bool:
    """Whether a table is a matrix, with the same names along both sides or too wide for a list."""
    width = len(table.header)
    if width < 3 or len(table) > 2 * width + 2 or is_edge_list(table):
        return False
    labels = table.text(0).filter(~matches(table.text(0), "^$"))
    if width - 1 == len(labels) and set(labels.to_pylist()) == set(table.header[1:]):
        return True
    numbers = all(map(is_numeric, table.text(1).to_pylist()[:3]))
    return width > 3 and len(labels) in (width - 1, width) and numbers and not _has_words(table)


def names_in(table: Table) -> list[pa.Array]:
    """The cells that may name nodes: a file may give each end both a name and a code."""
    if isinstance(table, NeighbourList):
        return [pa.array(table.areas, TEXT)]
    ends = _usual_ends(table)
    if not is_edge_list(table) and len(table.header) > 3:
        ends = list(range(4))
    names = [read_names(table.columns[column])[1] for column in ends]
    return [each.filter(~matches(each, "^$")) for each in names]


def read_edges(tables: list[Table], nodes: pa.Array, options: Options) -> Links:
    """`nodes` tell which columns are the ends, and whether a first row is an edge."""
    parts = [_edge_columns(table, nodes, options) for table in tables]
    cells = [part[0] for part in parts] + [part[1] for part in parts]
    alone = [pa.array(each.areas, TEXT) for each in tables if isinstance(each, NeighbourList)]
    codes, names = read_names(pa.concat_arrays(cells + alone))
    spelt, names = distinct(respell(names, nodes))
    ends = spelt[codes[: sum(map(len, cells))]].reshape(2, -1)
    weights = [np.ones(len(part[0])) if part[2] is None else part[2] for part in parts]
    weighted = any(part[2] is not None for part in parts)
    return Links(names, ends, np.concatenate(weights) if weighted else None)


def _has_words(table: Table) -> bool:
    return any(matches(table.text(column), r"\pL{3}").mean() > 0.5 for column in range(4))


def _usual_ends(table: Table) -> list[int]:
    if is_edge_list(table) and not all(len(name) == 1 for name in table.header[:2]):
        return [table.find_all("source")[0], table.find_all("target")[0]]
    ends = [c for c, name in enumerate(table.header) if name and c != table.find("weight")][:2]
    if len(ends) < 2:
        raise InputError(f"{table.name} needs two columns of node names, source and target.")
    return ends


def _ends(table: Table, nodes: pa.Array) -> list[int]:
    """The usual two columns, unless two others name far more of the nodes."""
    usual = _usual_ends(table)
    others = [c for c, name in enumerate(table.header[:SEARCHED_COLUMNS]) if name]
    if len(others) < 4:
        return usual
    hits = {
        column: np.count_nonzero(match_names(nodes, read_names(table.columns[column])[1]) >= 0)
        for column in {*usual, *others}
    }
    best = sorted(sorted(others, key=lambda column: -hits[column])[:2])
    return (
        best if 2 * min(map(hits.__getitem__, usual)) < min(map(hits.__getitem__, best)) else usual
    )


def _edge_columns(
    table: Table, nodes: pa.Array, options: Options
) -> tuple[pa.Array, pa.Array, np.ndarray | None]:
    if is_square(table):
        raise InputError(
            f"{table.name} is a square matrix, not an edge list. Give it as {setting('adjacency')}."
        )
    ends, weight = _ends(table, nodes), table.find("weight")
    if options.distances:
        weight = table.find("distance", "weight")
    listed = pa.concat_arrays([*(table.text(end) for end in ends), nodes]).unique()
    titled = is_edge_list(table) and not all(len(name) == 1 for name in table.header[:2])
    if not titled and (match_names([table.header[end] for end in ends], listed) >= 0).any():
        numbered = ends == [0, 1] and len(table.header) > 2 and is_numeric(table.header[2])
        table, weight = table.with_header_as_row(), 2 if numbered else None
    for end in ends if len(table.header) > 3 else ():
        table = fill_down(table, end)  # the US Census names each county once, above its neighbours
    unused = [name for c, name in enumerate(table.header) if name and c not in (*ends, weight)]
    if weight is None and options.distances:
        raise InputError(
            f"{table.name} has no column 'distance'. Leave out {setting('distances')}."
        )
    if unused and weight is None:
        advice = f" If it holds distances, set {setting('distances', True)}."
        options.note(
            f"All edges weigh 1: {table.name} has no column 'weight', and does not use "
            f"{listing(unused)}.{advice if table.find('distance') is not None else ''}"
        )
    source, target = (table.text(end) for end in ends)
    blank = [matches(end, "^$") for end in (source, target)]
    kept = ~blank[0]
    if len(table.header) > 3 and not titled:  # and gives an island a row without a neighbour
        kept &= ~blank[1]
    elif (half := blank[0] != blank[1]).any():
        raise InputError(f"{table.place(half.argmax())} names one node only. An edge needs two.")
    if weight is None:
        return source.filter(kept), target.filter(kept), None
    values = read_numbers(table, [weight], options).check(options)
    if (bad := kept & ~(values >= 0)).any():
        raise InputError(
            f"{table.place(bad.argmax())}: weight {quote(table.text(weight).filter(bad)[0])}. "
            "Give every edge a weight of 0 or more."
        )
    if options.distances is None and not table.header[weight]:
        _check_unnamed(table, values[kept], np.equal(source, target)[kept], options)
    return source.filter(kept), target.filter(kept), values[kept]


def _check_unnamed(table: Table, values: np.ndarray, loops: np.ndarray, options: Options) -> None:
    if loops.any() and not values[loops].any() and len(np.unique(values[~loops])) > 1:
        raise InputError(
            f"The third column of {table.name} is 0 from a station to itself, which looks like "
            f"distances. Set {setting('distances', True)}, or distances=False if it has weights."
        )
    if values.max(initial=0) > 1:
        options.caution(
            f"The third column of {table.name} is taken as weights. If it holds distances, set "
            f"{setting('distances', True)}."
        )

"""Edges between named nodes, from an edge list or an adjacency matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy.sparse

from tvlds.errors import InputError
from tvlds.graph.edges import as_array
from tvlds.reading.cells import TEXT, Table, distinct, matches
from tvlds.reading.formats.header import is_numeric
from tvlds.reading.names import clean, match_names, read_names, respell
from tvlds.reading.numbers import read_numbers
from tvlds.reading.options import Options
from tvlds.reading.sources import load_tables
from tvlds.reading.wording import count, listing, quote, setting


@dataclass
class Links:
    """`ends`, [2, links], point into `names`. A matrix without labels has `size`, not names."""

    names: pa.Array | None
    ends: np.ndarray
    weight: np.ndarray | None
    size: int = 0


def edge_tables(source: Any, options: Options) -> list[Table]:
    """The tables of `edges`, which may also be a list of (name, name) or (name, name, weight)."""
    pairs = isinstance(source, list | tuple) and source and isinstance(source[0], list | tuple)
    if pairs:
        if {len(pair) for pair in source} not in ({2}, {3}):
            raise InputError("Each of edges must be (name, name), or each (name, name, weight).")
        source = pd.DataFrame(source, columns=["source", "target", "weight"][: len(source[0])])
    return load_tables(source, "edges", options)


def is_edge_list(table: Table) -> bool:
    return table.find("source") is not None and table.find("target") is not None


def read_edges(tables: list[Table], nodes: pa.Array | None, options: Options) -> Links:
    """`nodes`, once known, tell whether a first row without the usual names is an edge."""
    parts = [_edge_columns(table, nodes, options) for table in tables]
    codes, names = read_names(pa.concat_arrays([part[end] for end in (0, 1) for part in parts]))
    if nodes is not None:
        spelt, names = distinct(respell(names, nodes))
        codes = spelt[codes]
    weights = [np.ones(len(part[0])) if part[2] is None else part[2] for part in parts]
    weighted = any(part[2] is not None for part in parts)
    return Links(names, codes.reshape(2, -1), np.concatenate(weights) if weighted else None)


def read_adjacency(source: Any, options: Options) -> Links:
    if scipy.sparse.issparse(source):
        return _from_matrix(source, None, "adjacency")
    nested = isinstance(source, list) and source and isinstance(source[0], list)
    if nested or (hasattr(source, "shape") and not isinstance(source, pd.DataFrame)):
        return _from_matrix(as_array(source), None, "adjacency")
    if isinstance(source, pd.DataFrame) and source.shape[0] == source.shape[1]:
        source = source.rename(index=str) if set(source.index) == set(source.columns) else source
    table, *others = load_tables(source, "adjacency", options)
    if others:
        raise InputError(f"adjacency names {len(others) + 1} tables. Give one matrix.")
    return _from_table(table, options)


def _from_table(table: Table, options: Options) -> Links:
    """A matrix with names along both sides, along the top only, or with none."""
    header = clean(pa.array(table.header, TEXT))
    cells = [table.text(column) for column in range(len(header))]
    present = np.array([~matches(column, "^$") for column in cells])
    columns = np.flatnonzero(present.any(axis=1) | ~matches(header, "^$")).tolist()
    rows = np.count_nonzero(present, axis=0) > 0
    numeric_header = all(is_numeric(table.header[column]) for column in columns)
    for side in () if numeric_header else dict.fromkeys([*table.find_all("node"), columns[0]]):
        labels = clean(cells[side])
        found = np.where(present[side], match_names(labels, header), -1)
        if len(set(found[found >= 0])) > rows.sum() / 2:
            return _labelled(table, labels, found, side, options)
    if numeric_header and len(columns) == rows.sum() + 1:
        matrix = _entries(table.with_header_as_row(), columns, np.append(True, rows), options)
        return _from_matrix(matrix, None, table.name)
    if len(columns) == rows.sum():
        matrix = _entries(table, columns, rows, options)
        return _from_matrix(matrix, header.take(columns), table.name)
    raise InputError(
        f"{table.name}, with {count(rows.sum(), 'row')} and {count(len(columns), 'column')}, is "
        f"not a square matrix with the same names along both sides. If it lists links, give it "
        f"as {setting('edges')}."
    )


def _labelled(
    table: Table, labels: pa.Array, found: np.ndarray, side: int, options: Options
) -> Links:
    """`found` is the column that each row's label heads, or -1."""
    rows = (found >= 0) & (found != side)
    columns = found[rows].tolist()
    odd = [name for name in labels.filter(~rows).to_pylist() if name]
    odd += [name for c, name in enumerate(table.header) if name and c not in {side, *columns}]
    if len(set(columns)) < len(columns):
        raise InputError(f"{table.name} has two rows with one name. Give each node one row.")
    if odd:
        options.note(f"Left out of {table.name}, as only a row or only a column: {listing(odd)}.")
    return _from_matrix(_entries(table, columns, rows, options), labels.filter(rows), table.name)


def _edge_columns(
    table: Table, nodes: pa.Array | None, options: Options
) -> tuple[pa.Array, pa.Array, np.ndarray | None]:
    weight = table.find("weight")
    if is_edge_list(table) and not all(len(name) == 1 for name in table.header[:2]):
        ends = [table.find_all("source")[0], table.find_all("target")[0]]
    else:
        ends = [c for c, name in enumerate(table.header) if name and c != weight][:2]
        if len(ends) < 2:
            raise InputError(f"{table.name} needs two columns of node names, source and target.")
        listed = pa.concat_arrays([table.text(end) for end in ends] + [nodes] * (nodes is not None))
        if (match_names([table.header[end] for end in ends], listed.unique()) >= 0).any():
            weight = 2 if len(table.header) > 2 and is_numeric(table.header[2]) else None
            table = table.with_header_as_row()
    unused = [name for c, name in enumerate(table.header) if name and c not in (*ends, weight)]
    if unused and weight is None:
        options.note(
            f"All edges weigh 1: {table.name} has no column 'weight', and does not use "
            f"{listing(unused)}."
        )
    source, target = (table.text(end) for end in ends)
    blank = [matches(end, "^$") for end in (source, target)]
    if (half := blank[0] != blank[1]).any():
        raise InputError(f"{table.place(half.argmax())} names one node only. An edge needs two.")
    kept = ~blank[0]
    if weight is None:
        return source.filter(kept), target.filter(kept), None
    values = read_numbers(table, [weight], options).check(options)
    if (bad := kept & ~(values >= 0)).any():
        raise InputError(
            f"{table.place(bad.argmax())}: weight {quote(table.text(weight).filter(bad)[0])}. "
            "Give every edge a weight of 0 or more."
        )
    return source.filter(kept), target.filter(kept), values[kept]


def _entries(table: Table, columns: list[int], rows: np.ndarray, options: Options) -> np.ndarray:
    numbers = read_numbers(table, columns, options)
    numbers.ignore_rows(~rows)
    values = numbers.check(options)
    return np.nan_to_num(values.reshape(len(columns), len(table)).T[rows])


def _from_matrix(matrix: Any, names: pa.Array | None, name: str) -> Links:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(
            f"{name} must be a square matrix of numbers, not {matrix.dtype} of shape "
            f"{list(matrix.shape)}."
        )
    entries = scipy.sparse.coo_array(matrix, dtype=np.float64, copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    kept = entries.row != entries.col
    ends, weight = np.stack([entries.row, entries.col])[:, kept], entries.data[kept]
    if (bad := ~(np.isfinite(weight) & (weight > 0))).any():
        row, column = ends[:, bad.argmax()] + 1
        raise InputError(
            f"{name} has {weight[bad.argmax()]:g} in row {row}, column {column}. "
            "Weights must be finite and not negative."
        )
    return Links(names, ends, None if (weight == 1).all() else weight, matrix.shape[0])

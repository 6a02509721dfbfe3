"""Edges between nodes from a square matrix of weights or of distances."""

from typing import Any

import numpy as np
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import TEXT, Grid, Table, matches
from tvlds.reading.formats.header import is_numeric
from tvlds.reading.graphs.links import Links
from tvlds.reading.names import clean, match_names
from tvlds.reading.numbers import read_numbers
from tvlds.reading.options import Options
from tvlds.reading.wording import count, listing, setting

FULL = 0.9  # the share of all pairs that a matrix of distances gives
TESTED_NODES = 60  # for the triangle inequality


def read_matrix(table: Table, options: Options) -> Links:
    """A matrix with names along both sides, along the top only, or with none."""
    if isinstance(table, Grid):
        names = None if table.names is None else pa.array(table.names, TEXT)
        return _from_matrix(table.values, names, table.name, options)
    header = clean(pa.array(table.header, TEXT))
    cells = [table.text(column) for column in range(len(header))]
    present = np.array([~matches(column, "^$") for column in cells])
    columns = np.flatnonzero(present.any(axis=1) | ~matches(header, "^$")).tolist()
    rows = np.count_nonzero(present, axis=0) > 0
    top = [table.header[column] for column in columns]
    repeats, numeric = len(set(top)) < len(top), sum(map(is_numeric, top))
    # Names do not repeat, so such a row holds entries, even with a cell missing or mistyped.
    numeric_header = numeric == len(top) or (repeats and numeric > len(top) / 2)
    for side in () if numeric_header else dict.fromkeys([*table.find_all("node"), columns[0]]):
        labels = clean(cells[side])
        found = np.where(present[side], match_names(labels, header), -1)
        if len(set(found[found >= 0])) > rows.sum() / 2:
            return _labelled(table, labels, found, side, options)
    if numeric_header and len(columns) == rows.sum() + 1:
        matrix = _entries(table.with_header_as_row(), columns, np.append(True, rows), options)
        return _from_matrix(matrix, None, table.name, options)
    if len(columns) == rows.sum() and not repeats:
        matrix = _entries(table, columns, rows, options)
        return _from_matrix(matrix, header.take(columns), table.name, options)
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
    return _from_matrix(
        _entries(table, columns, rows, options), labels.filter(rows), table.name, options
    )


def _entries(table: Table, columns: list[int], rows: np.ndarray, options: Options) -> np.ndarray:
    numbers = read_numbers(table, columns, options)
    numbers.ignore_rows(~rows)
    if options.distances:  # infinity stands for no way at all
        cells = pa.concat_arrays([table.text(column) for column in columns])
        endless = matches(cells.take(numbers.unreadable), "(?i)^inf")
        numbers.unreadable = numbers.unreadable[~endless]
    values = numbers.check(options)
    return np.nan_to_num(values.reshape(len(columns), len(table)).T[rows])


def _from_matrix(matrix: Any, names: pa.Array | None, name: str, options: Options) -> Links:
    import scipy.sparse

    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be a square matrix, not of shape {list(matrix.shape)}.")
    matrix = matrix if scipy.sparse.issparse(matrix) else matrix.astype(np.float64)
    entries = scipy.sparse.coo_array(matrix, dtype=np.float64, copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    kept = (entries.row != entries.col) & (np.isfinite(entries.data) | (not options.distances))
    ends, weight = np.stack([entries.row, entries.col])[:, kept], entries.data[kept]
    if (bad := ~(np.isfinite(weight) & (weight > 0))).any():
        row, column = ends[:, bad.argmax()] + 1
        raise InputError(
            f"{name} has {weight[bad.argmax()]:g} in row {row}, column {column}. Weights must be "
            f"finite and not negative. If they are distances, set {setting('distances', True)}."
        )
    size = matrix.shape[0]
    pairs = abs(entries).maximum(abs(entries).T).tocsr()
    full = size > 2 and pairs.nnz - np.count_nonzero(pairs.diagonal()) >= FULL * size * (size - 1)
    if options.distances and full:  # a zero among them means the same place
        together = np.argwhere(np.triu(pairs.toarray() == 0, 1)).T
        ends, weight = np.hstack([ends, together]), np.append(weight, np.zeros(together.shape[1]))
    if options.distances is None and len(np.unique(weight)) > 1 and not pairs.diagonal().any():
        if full and (weight.max() > 1 or _is_metric(pairs[:TESTED_NODES, :TESTED_NODES].toarray())):
            raise InputError(
                f"{name} is a full matrix with a zero diagonal, which looks like distances; as "
                "weights they would tie the farthest stations hardest. Set "
                f"{setting('distances', True)}, or distances=False if they are weights."
            )
        if weight.max() > 1:
            options.caution(
                f"The entries of {name}, up to {weight.max():g}, are taken as weights. If they are "
                f"distances, set {setting('distances', True)}."
            )
    unweighted = (weight == 1).all() and not options.distances
    return Links(names, ends, None if unweighted else weight, size)


def _is_metric(matrix: np.ndarray) -> bool:
    """Whether no detour through a third node is much shorter than the direct way."""
    return bool((matrix <= 1.01 * (matrix[:, :, None] + matrix[None]).min(axis=1)).all())

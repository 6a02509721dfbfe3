"""A preconditioner for the system on the groups: as much of its LDLᵀ factor as is cheap.

Groups are eliminated exactly, smallest first, unless that would couple more than `width` others.
Those that stay keep only the diagonal of their Schur complement. So nothing is dropped from L, the
result is positive definite, and it runs from Jacobi (width 0) to a direct solve.
"""

from typing import NamedTuple

import numpy as np

from tvlds.solver.runtime import inner, leaf
from tvlds.solver.system import System
from tvlds.solver.tools import Index, indices, sort_by_key, zeros

END = Index(2**32 - 1)


class Factor(NamedTuple):
    """Column c of L belongs to group pivot[c]; its entries are start[c] to start[c + 1]."""

    columns: int
    pivot: np.ndarray
    start: np.ndarray
    row: np.ndarray
    entry: np.ndarray
    inverse: np.ndarray  # 1 / D, [groups]


class Rows(NamedTuple):
    """Where a group occurs: in the cells at places[first[group] : first[group + 1]], and in L.

    Its row of L is a list of entries, linked from latest[group] through `earlier`.
    """

    first: np.ndarray
    places: np.ndarray
    latest: np.ndarray
    earlier: np.ndarray
    column_of: np.ndarray


class Work(NamedTuple):
    """The column being formed.

    Attributes:
        sums: its entries, by group; `touched` lists those groups.
        seen: the last group whose column held this one; END once it is eliminated.
        absorbed: whether a later column holds all that is left of a cell's or a column's pattern.
    """

    sums: np.ndarray
    seen: np.ndarray
    touched: np.ndarray
    absorbed: np.ndarray


@leaf
def first_width(features: int) -> int:
    """A width at which most systems on sparse graphs factorise completely."""
    return 3 * features + 10


@inner
def factorise(system: System, size: int, width: int) -> Factor:
    """Left-looking elimination, straight from the cells and with unsorted columns."""
    features, _, members, extra, diagonal, _, _, _ = system
    schur = zeros(size)
    for group in range(size):
        schur[group] = diagonal[group]
    room = min(width * size, len(members) * max(features, width // 3), 2**31)
    pivot, start, row, entry = indices(size), indices(size + 1), indices(room), np.empty(room)
    start[0] = columns = np.int64(0)
    if width > 0:
        first, places = sort_by_key(members, len(members), size)
        rows = Rows(first, places, indices(size), indices(room), indices(room))
        seen, touched = indices(size), indices(size + 1)
        absorbed = indices(len(members) // features + size)
        for each in range(len(absorbed)):
            absorbed[each] = 0
        for group in range(size):
            rows.latest[group], seen[group] = END, size
        order = _smallest_first(members, first, places, size)
        factor = Factor(int(columns), pivot, start, row, entry, schur)
        work = Work(zeros(size), seen, touched, absorbed)
        columns = _eliminate(system, factor, rows, work, order, width)
    for group in range(size):
        schur[group] = 1 / max(schur[group], extra[group])
    return Factor(int(columns), pivot, start, row, entry, schur)


@inner
def _smallest_first(
    members: np.ndarray, first: np.ndarray, places: np.ndarray, size: int
) -> np.ndarray:
    """The groups by their number of cells; equals by their first cell, which suits the cache."""
    groups, sizes, count = indices(size + 1), indices(size + 1), np.uint64(0)
    for place in range(len(members)):
        groups[count] = group = members[place]
        sizes[count] = min(first[group + 1] - first[group], 255)
        count += np.uint64(places[first[group]] == place)
    order = sort_by_key(sizes, size, np.int64(256))[1]
    for rank in range(size):
        order[rank] = groups[order[rank]]
    return order


@leaf
def _eliminate(
    system: System, factor: Factor, rows: Rows, work: Work, order: np.ndarray, width: int
) -> int:
    """Fill the factor, with D in place of its inverse. Return the number of columns."""
    blocks, members, features = system.blocks, system.members, np.uint64(system.features)
    columns, pivot, start, row, entry, schur = factor
    first, places, latest, earlier, column_of = rows
    sums, seen, touched, absorbed = work
    cells = np.uint64(len(members)) // features
    for group in order:
        count, seen[group] = np.uint64(0), END
        for at in range(first[group], first[group + 1]):
            cell = np.uint64(places[at] // Index(features))
            if not absorbed[cell]:
                pattern = members[cell * features : cell * features + features]
                count = _gather(pattern, group, seen, touched, count)
            if count > width:
                break
        link = latest[group]
        while link != END and count <= width:
            column, link = column_of[link], earlier[link]
            if not absorbed[cells + column]:
                count = _gather(row[start[column] : start[column + 1]], group, seen, touched, count)
        used = np.uint64(start[columns])
        if count > width or used + count > len(row):
            seen[group] = len(order)
            continue

        for at in range(first[group], first[group + 1]):
            cell, line = np.uint64(places[at] // Index(features)), places[at] * features
            absorbed[cell] = 1
            for k in range(features):
                sums[members[cell * features + k]] += blocks[line + k]
        link = latest[group]
        while link != END:
            column = column_of[link]
            multiple, link = entry[link] * schur[pivot[column]], earlier[link]
            absorbed[cells + column] = 1
            for at in range(start[column], start[column + 1]):
                sums[row[at]] -= multiple * entry[at]
        schur[group] = max(schur[group], system.extra[group])  # Only rounding can take it lower.
        inverse = 1 / schur[group]
        for k in range(count):
            other = touched[k]
            row[used + k], entry[used + k] = other, sums[other] * inverse
            schur[other] -= sums[other] * sums[other] * inverse
            earlier[used + k], column_of[used + k] = latest[other], columns
            latest[other], sums[other] = used + k, 0.0
        pivot[columns] = group
        columns += 1
        start[columns] = used + count
    return columns


@leaf
def _gather(
    pattern: np.ndarray, group: int, seen: np.ndarray, touched: np.ndarray, count: np.uint64
) -> np.uint64:
    """Append to touched[:count] the groups of `pattern` that are neither in it nor eliminated."""
    for other in pattern:
        mark = seen[other]
        touched[count] = other
        count += np.uint64((mark != group) & (mark != END))
        seen[other] = END if mark == END else group
    return count


@leaf
def precondition(factor: Factor, vector: np.ndarray, result: np.ndarray) -> None:
    """result = (L D Lᵀ)⁻¹ vector."""
    columns, pivot, start, row, entry, inverse = factor
    for group in range(len(inverse)):
        result[group] = vector[group]
    for column in range(columns):
        known = result[pivot[column]]
        for at in range(start[column], start[column + 1]):
            result[row[at]] -= entry[at] * known
    for group in range(len(inverse)):
        result[group] *= inverse[group]
    for column in range(columns - 1, -1, -1):
        total = 0.0
        for at in range(start[column], start[column + 1]):
            total += entry[at] * result[row[at]]
        result[pivot[column]] -= total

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


@leaf
def first_width(features: int) -> int:
    """A width at which most systems on sparse graphs factorise completely."""
    return 3 * features + 10


@inner
def factorise(system: System, size: int, width: int) -> Factor:
    """Left-looking elimination, straight from the cells and with unsorted columns."""
    features, blocks, members, extra, diagonal, _, _, _ = system
    schur = zeros(size)
    for group in range(size):
        schur[group] = diagonal[group]
    room = min(width * size, len(members) * max(features, width // 3), 2**31)
    pivot, start, row, entry = indices(size), indices(size + 1), indices(room), np.empty(room)
    start[0] = columns = np.int64(0)
    if width > 0:
        first, places = sort_by_key(members, len(members), size)
        # Each row of L is a linked list of entries, which know their columns.
        latest, earlier, column_of = indices(size), indices(room), indices(room)
        seen, touched, work = indices(size), indices(size + 1), zeros(size)
        for group in range(size):
            touched[group] = min(first[group + 1] - first[group], 255)
            latest[group], seen[group] = END, size
        for group in sort_by_key(touched, size, np.int64(256))[1]:
            # seen[other] is the last group whose column held it; END once it is eliminated.
            count, seen[group] = np.uint64(0), END
            for at in range(first[group], first[group + 1]):
                base = np.uint64(places[at] - places[at] % Index(features))
                line = np.uint64(places[at] * features)
                for k in range(np.uint64(features)):
                    other = members[base + k]
                    new = (seen[other] != group) & (seen[other] != END)
                    touched[count] = other
                    count += np.uint64(new)
                    work[other] = (0.0 if new else work[other]) + blocks[line + k]
                    seen[other] = group if new else seen[other]
                if count > width:
                    break
            link = latest[group]
            while link != END and count <= width:
                column = column_of[link]
                multiple = entry[link] * schur[pivot[column]]
                for at in range(start[column], start[column + 1]):
                    other = row[at]
                    new = (seen[other] != group) & (seen[other] != END)
                    touched[count] = other
                    count += np.uint64(new)
                    work[other] = (0.0 if new else work[other]) - multiple * entry[at]
                    seen[other] = group if new else seen[other]
                link = earlier[link]
            used = np.uint64(start[columns])
            if count > width or used + count > room:
                seen[group] = size
                continue
            schur[group] = max(schur[group], extra[group])  # Only rounding can take it lower.
            inverse = 1 / schur[group]
            for k in range(count):
                other = touched[k]
                row[used + k], entry[used + k] = other, work[other] * inverse
                schur[other] -= work[other] * work[other] * inverse
                earlier[used + k], column_of[used + k] = latest[other], columns
                latest[other] = used + k
            pivot[columns] = group
            columns += 1
            start[columns] = used + count
    for group in range(size):
        schur[group] = 1 / max(schur[group], extra[group])
    return Factor(int(columns), pivot, start, row, entry, schur)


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

"""The linear system on the fused groups, (H + diag(extra)) value = rhs.

H is a sum of small dense blocks. A cell is a set of nodes that share all their groups: it adds
its summed Gram matrix to the rows and columns of those groups, its members.
"""

from typing import NamedTuple

import numpy as np

from tvlds.solver.runtime import inner, leaf
from tvlds.solver.tools import Index, indices, zeros


class System(NamedTuple):
    """Merging shrinks a system in place, so its size is passed beside it.

    Attributes:
        blocks: [cells · features · features]
        members: [cells · features]
        diagonal: that of H + diag(extra), [groups]
        unit: the size that a residual is relative to, [groups]
    """

    features: int
    blocks: np.ndarray
    members: np.ndarray
    extra: np.ndarray
    diagonal: np.ndarray
    rhs: np.ndarray
    unit: np.ndarray
    value: np.ndarray


@inner
def new_system(gram: np.ndarray, label: np.ndarray, offset: np.ndarray) -> System:
    """Sum the nodes into cells; the vectors start at zero.

    Args:
        gram: [features · features, nodes]
        label, offset: a node's group in coefficient j is offset[j] + label[j, node].
    """
    features, nodes = label.shape
    area, size = features * features, np.int64(offset[features])
    blocks, members = np.empty(nodes * area), indices(nodes * features)
    slots = 16
    while slots < min(nodes, 4 * size):
        slots *= 2
    table = indices(slots)  # A collision in it only leaves two cells where one would do.
    for slot in range(slots):
        table[slot] = nodes
    cells = 0
    for node in range(nodes):
        code = 0
        for j in range(features):
            members[Index(cells * features + j)] = offset[j] + label[j, node]
            code = code * 40503 + label[j, node]
        cell = table[code & (slots - 1)]
        known = cell < cells
        for j in range(features if known else 0):
            known &= members[Index(cell * features + j)] == members[Index(cells * features + j)]
        if known:
            for entry in range(area):
                blocks[np.uint64(cell * area + entry)] += gram[entry, node]
        else:
            for entry in range(area):
                blocks[np.uint64(cells * area + entry)] = gram[entry, node]
            table[code & (slots - 1)] = cells
            cells += 1
    vectors = zeros(size), zeros(size), zeros(size), zeros(size), zeros(size)
    return System(features, blocks, members[: cells * features], *vectors)


@leaf
def multiply(system: System, vector: np.ndarray, result: np.ndarray) -> None:
    """result = (H + diag(extra)) vector."""
    blocks, members, features = system.blocks, system.members, np.uint64(system.features)
    for i in range(len(result)):
        result[i] = system.extra[i] * vector[i]
    if features == 2:  # The commonest case, unrolled.
        for cell in range(len(members) // 2):
            i, k = members[2 * cell], members[2 * cell + 1]
            a, b = vector[i], vector[k]
            result[i] += blocks[4 * cell] * a + blocks[4 * cell + 1] * b
            result[k] += blocks[4 * cell + 2] * a + blocks[4 * cell + 3] * b
        return
    for cell in range(np.uint64(len(members)) // features):
        first = cell * features
        for row in range(first, first + features):
            total = 0.0
            for k in range(features):
                total += blocks[row * features + k] * vector[members[first + k]]
            result[members[row]] += total

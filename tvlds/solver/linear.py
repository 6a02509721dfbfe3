"""The linear system on the groups, (H + diag(extra)) v = b.

H is a sum of small dense blocks. A cell is a set of nodes that share all their groups: it adds
its summed Gram matrix, blocks[cell], to the rows and columns members[cell].
"""

import numpy as np

from tvlds.solver.arcs import Index, indices, zeros
from tvlds.solver.runtime import inner, leaf


@inner
def gather_cells(
    gram: np.ndarray, label: np.ndarray, offset: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Sum the nodes into cells. Returns flat blocks and members, and the number of cells.

    A hash collision only leaves two cells where one would do.
    """
    features, nodes = label.shape
    area = features * features
    blocks, members = np.empty(nodes * area), indices(nodes * features)
    slots = 16
    while slots < min(nodes, 4 * offset[features]):
        slots *= 2
    table = indices(slots)
    for slot in range(slots):
        table[slot] = nodes
    cells = 0
    for node in range(nodes):
        code = 0
        for j in range(features):
            members[cells * features + j] = offset[j] + label[j, node]
            code = code * 40503 + label[j, node]
        slot = code & (slots - 1)
        cell = table[slot]
        known = cell < cells
        if known:
            for j in range(features):
                known &= members[cell * features + j] == members[cells * features + j]
        if known:
            for entry in range(area):
                blocks[Index(cell * area + entry)] += gram[node, entry]
        else:
            for entry in range(area):
                blocks[Index(cells * area + entry)] = gram[node, entry]
            table[slot] = cells
            cells += 1
    return blocks, members, cells


@leaf
def multiply(
    blocks: np.ndarray,
    members: np.ndarray,
    cells: int,
    features: int,
    extra: np.ndarray,
    vector: np.ndarray,
    result: np.ndarray,
    size: int,
) -> None:
    """result = (H + diag(extra)) vector."""
    for i in range(size):
        result[i] = extra[i] * vector[i]
    if features == 2:  # The commonest case, twice as fast unrolled.
        for cell in range(cells):
            i, k = members[2 * cell], members[2 * cell + 1]
            a, b = vector[i], vector[k]
            result[i] += blocks[4 * cell] * a + blocks[4 * cell + 1] * b
            result[k] += blocks[4 * cell + 2] * a + blocks[4 * cell + 3] * b
        return
    entry = np.uint64(0)
    for cell in range(cells):
        first = np.uint64(cell * features)
        last = first + np.uint64(features)
        for row in range(first, last):
            total = 0.0
            for column in range(first, last):
                total += blocks[entry] * vector[members[column]]
                entry += np.uint64(1)
            result[members[row]] += total


@inner
def conjugate_gradients(
    blocks: np.ndarray,
    members: np.ndarray,
    cells: int,
    features: int,
    extra: np.ndarray,
    diagonal: np.ndarray,
    rhs: np.ndarray,
    unit: np.ndarray,
    value: np.ndarray,
    size: int,
    tol: float,
    reduction: float,
    limit: int,
    stop: np.ndarray,
) -> tuple[float, int]:
    """Improve `value` until max |residual| / unit is below `tol` or has fallen by `reduction`.

    Returns that residual and the number of iterations, at most `limit`.
    """
    residual, direction, image = zeros(size), zeros(size), zeros(size)
    multiply(blocks, members, cells, features, extra, value, image, size)
    inverse, weight = zeros(size), zeros(size)
    energy = error = 0.0
    for i in range(size):
        inverse[i], weight[i] = 1 / diagonal[i], 1 / unit[i]
        residual[i] = rhs[i] - image[i]
        direction[i] = residual[i] * inverse[i]
        energy += residual[i] * direction[i]
        error = max(error, abs(residual[i]) * weight[i])
    target = max(tol, reduction * error)
    steps = 0
    while error > target and steps < limit and not stop[0]:
        steps += 1
        multiply(blocks, members, cells, features, extra, direction, image, size)
        curvature = 0.0
        for i in range(size):
            curvature += direction[i] * image[i]
        if not curvature > 0:
            break
        length, previous = energy / curvature, energy
        energy = error = 0.0
        for i in range(size):
            value[i] += length * direction[i]
            residual[i] -= length * image[i]
            energy += residual[i] * residual[i] * inverse[i]
            error = max(error, abs(residual[i]) * weight[i])
        for i in range(size):
            direction[i] = residual[i] * inverse[i] + energy / previous * direction[i]
    return error, steps

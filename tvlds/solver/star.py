"""A direct method for stars, where every edge touches one hub.

Given the hub's coefficients, each leaf solves a small lasso of its own. The objective is then a
smooth, piecewise quadratic function of the hub alone, which Newton's method minimises.
"""

from typing import NamedTuple

import numpy as np

from tvlds.solver.arcs import Arcs
from tvlds.solver.problem import Rows
from tvlds.solver.runtime import kernel, leaf
from tvlds.solver.tools import Index, weight_at

# Smaller stars are not worth compiling this method for.
LEAST_LEAVES = 100
MAX_PASSES = 60
# Pivots are kept above this share of the metric, so that singular systems give finite steps.
LEAST_PIVOT = 1e-10
# A step is shortened if the slope at its end is uphill by this share of the slope at its start.
OVERSHOOT = 0.5
# Loops over this many features or fewer are unrolled, in a kernel compiled for that number.
UNROLLED = 3


class Star(NamedTuple):
    """The work arrays of `solve_star`.

    Attributes:
        side: whether a leaf lies above (1), at (0) or below (−1) the hub, [nodes, features]
        table, total: a leaf's and the hub's Hessian, with the force as a last column.
        centre, direction: the hub's coefficients and its step, [features]
        value, capacity, floor: one node's coefficients, capacities and least pivots, [features]
        unrolled: a tuple as long as the features, or empty. Its length is known when compiling.
    """

    hub: int
    side: np.ndarray
    table: np.ndarray
    total: np.ndarray
    centre: np.ndarray
    direction: np.ndarray
    value: np.ndarray
    capacity: np.ndarray
    floor: np.ndarray
    unrolled: tuple[int, ...]


def find_hub(arcs: Arcs) -> int | None:
    """The node that every edge touches, if the graph is a star of some size."""
    edges = len(arcs.tail)
    if edges >= LEAST_LEAVES:
        for node in int(arcs.tail[0]), int(arcs.head[arcs.forward[0]]):
            if arcs.start[node + 1] - arcs.start[node] == edges:
                return node
    return None


def new_star(hub: int, features: int, nodes: int) -> Star:
    table, total = np.empty((2, features, features + 1))
    centre, direction, value, capacity, floor = np.zeros((5, features))
    side, unrolled = np.empty((nodes, features), np.int8), (0,) * features * (features <= UNROLLED)
    return Star(hub, side, table, total, centre, direction, value, capacity, floor, unrolled)


@kernel
def solve_star(rows: Rows, r: int, star: Star, stop: np.ndarray) -> None:
    """Move row r's coefficients and flows to the optimum. The caller certifies the result."""
    hub, side, _, total, centre, direction, _, _, floor, _ = star
    x, features = rows.x[r], len(star.unrolled) or len(centre)
    for j in range(features):
        centre[j] = x[j, hub]
        for node in range(len(side)):
            side[node, j] = np.int64(x[j, node] > centre[j]) - np.int64(x[j, node] < centre[j])
    slope = length = 0.0
    for _ in range(MAX_PASSES):
        changes = _fit_leaves(rows, r, star)
        for j in range(features):
            x[j, hub] = centre[j]
        if stop[0] or (changes == 0 and length == 1):
            break
        reached = 0.0
        for j in range(features):
            reached -= total[j, features] * direction[j]
        if reached > -OVERSHOOT * slope:
            shorter = length * slope / (slope - reached)
            for j in range(features):
                centre[j] += (shorter - length) * direction[j]
            length = shorter
            continue
        for j in range(features):
            floor[j] = LEAST_PIVOT * rows.metric[r % len(rows.metric), j, hub]
            direction[j] = total[j, features]
        for j in range(features):
            _pivot(total, j, floor[j], features)
        slope, length = 0.0, 1.0
        for j in range(features):
            slope -= direction[j] * total[j, features]
            direction[j] = total[j, features]
            centre[j] += direction[j]


@leaf
def _fit_leaves(rows: Rows, r: int, star: Star) -> int:
    """Solve the leaves, and sum the hub's Hessian and force. Return how many sides changed."""
    hub, side, table, total, centre, _, value, capacity, floor, _ = star
    gram, metric = rows.gram[r % len(rows.gram)], rows.metric[r % len(rows.metric)]
    x, cross, flow, lam = rows.x[r], rows.cross[r], rows.flow[r], rows.lam[r]
    weight, features = rows.weight[r % len(rows.weight)], len(star.unrolled) or len(centre)
    start, head, mate, _, _ = rows.arcs
    for j in range(features):
        total[j, features] = cross[j, hub]
        for k in range(features):
            total[j, k] = gram[j * features + k, hub]
            total[j, features] -= total[j, k] * centre[k]
    changes = 0
    for arc in range(start[hub], start[hub + 1]):
        node = head[arc]
        for j in range(features):
            capacity[j] = lam[j] * weight_at(weight[min(j, len(weight) - 1)], Index(arc))
            floor[j] = LEAST_PIVOT * metric[j, node]
            if capacity[j] == 0:
                side[node, j] = 1
            elif side[node, j] * (x[j, node] - centre[j]) <= 0:
                changes += side[node, j] != 0
                side[node, j] = 0
            value[j] = x[j, node] if side[node, j] else centre[j]
        for _ in range(10 * features):  # An active-set method, with one change at a time.
            for j in range(features):
                force = cross[j, node] - side[node, j] * capacity[j]
                for k in range(features):
                    table[j, k] = gram[j * features + k, node]
                    force -= table[j, k] * value[k]
                table[j, features] = force
            for j in range(features):
                if side[node, j]:
                    _pivot(table, j, floor[j], features)
            length, blocked, strongest, freed = 1.0, -1, 1 + 1e-12, -1
            for j in range(features):
                gap, step = side[node, j] * (value[j] - centre[j]), table[j, features]
                if capacity[j] > 0 and gap + length * side[node, j] * step < 0:
                    length, blocked = abs(gap / step), j
                if side[node, j] == 0 and abs(step) > strongest * capacity[j]:
                    strongest, freed = abs(step) / capacity[j], j
            for j in range(features):
                value[j] += length * table[j, features] * (side[node, j] != 0)
            if blocked >= 0:
                side[node, blocked], value[blocked] = 0, centre[blocked]
            elif freed >= 0:
                side[node, freed] = 1 if table[freed, features] > 0 else -1
            else:
                break
            changes += 1
        for j in range(features):
            fused = side[node, j] == 0
            pull = table[j, features] if fused else side[node, j] * capacity[j]
            x[j, node], flow[j, arc], flow[j, mate[arc]] = value[j], -pull, pull
            total[j, features] += pull
            for k in range(features):
                total[j, k] += table[j, k] * (fused & (side[node, k] == 0))
    return changes


@leaf
def _pivot(table: np.ndarray, j: int, floor: float, features: int) -> None:
    """One step of Gauss-Jordan elimination."""
    inverse = 1 / max(table[j, j], floor)
    for k in range(features + 1):
        table[j, k] *= inverse
    for i in range(features):
        multiple = table[i, j] * (i != j)
        for k in range(features + 1):
            table[i, k] -= multiple * table[j, k]

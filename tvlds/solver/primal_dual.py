"""Over-relaxed primal-dual iterations in float32, with an exact step in each node's Gram matrix.

    x⁺ = (G + T)⁻¹ (c − outflow + T x)
    flow⁺ = clip(flow + σ D (2 x⁺ − x)),  with T = 2 σ · degree

The features lie side by side in planes of LANES, so that one instruction updates a whole plane.
"""

from typing import NamedTuple

import numpy as np

from tvlds.solver.runtime import kernel
from tvlds.solver.simd import LANES, clip, load, repeat, store

RELAXATION = 1.8


class Iterate(NamedTuple):
    """A row's problem and its iterate. Arrays are [planes, nodes, LANES] unless stated.

    Attributes:
        ends: [2, edges]
        capacity: [planes, 1 or edges, LANES]
        flow: from an edge's first end to its second, [planes, edges, LANES]
        excess: c − outflow
        damping: T
        inverse: (G + T)⁻¹, [nodes, features, planes · LANES]
        ahead: room for 2 x⁺ − x
        right: room for the right-hand side, [nodes, planes · LANES]
    """

    ends: np.ndarray
    capacity: np.ndarray
    flow: np.ndarray
    x: np.ndarray
    excess: np.ndarray
    damping: np.ndarray
    inverse: np.ndarray
    ahead: np.ndarray
    right: np.ndarray


@kernel
def iterate(state: Iterate, gram: np.ndarray, sigma: float, count: int, stop: np.ndarray) -> None:
    """Take `count` steps. The last is not relaxed, so that its flows are within capacity.

    Args:
        gram: laid out as `state.inverse`.
    """
    ends, capacity, flow, x, excess, damping, inverse, ahead, right = state
    nodes, features, width = inverse.shape
    planes, edges, _ = flow.shape
    area, stride = features * width, LANES * (capacity.shape[1] > 1)
    for at in range(0, nodes * area, LANES):
        store(inverse, at, load(gram, at))
    for first in range(0, nodes, 16):  # Gauss-Jordan, on several nodes at a time to hide latency.
        for j in range(features):
            for node in range(first, min(first + 16, nodes)):
                added, line = damping[j // LANES, node, j % LANES], node * area + j * width
                reciprocal = np.float32(1) / max(inverse[node, j, j] + added, added)
                for i in range(features):
                    ahead[i // LANES, node, i % LANES] = inverse[node, i, j]
                    inverse[node, i, j] = i == j
                for at in range(0, width, LANES):
                    pivot = load(inverse, line + at) * repeat(reciprocal)
                    for i in range(features):
                        place = node * area + i * width + at
                        multiple = repeat(ahead[i // LANES, node, i % LANES])
                        store(inverse, place, load(inverse, place) - multiple * pivot)
                    store(inverse, line + at, pivot)

    step = repeat(sigma)
    for turn in range(count):
        if stop[0]:
            return
        relaxation = repeat(RELAXATION if turn < count - 1 else 1.0)
        for plane in range(planes):
            for node in range(nodes):
                at = (plane * nodes + node) * LANES
                total = load(excess, at) + load(damping, at) * load(x, at)
                store(right, node * width + plane * LANES, total)
        for plane in range(planes):
            base = plane * nodes * LANES
            for node in range(nodes):
                at, line = base + node * LANES, node * area + plane * LANES
                old = load(x, at)
                change = load(inverse, line) * repeat(right[node, 0]) - old
                if features == 2:  # The commonest case, unrolled.
                    change = change + load(inverse, line + width) * repeat(right[node, 1])
                else:
                    for k in range(np.uint64(1), np.uint64(features)):
                        line += width
                        change = change + load(inverse, line) * repeat(right[node, k])
                store(ahead, at, old + change + change)
                store(x, at, old + relaxation * change)
            bounds = plane * capacity.shape[1] * LANES
            for edge in range(edges):
                u, v = base + ends[0, edge] * LANES, base + ends[1, edge] * LANES
                at = (plane * edges + edge) * LANES
                old = load(flow, at)
                wanted = old + step * (load(ahead, u) - load(ahead, v))
                new = clip(wanted, load(capacity, bounds + edge * stride))
                sent = relaxation * (new - old)
                store(flow, at, old + sent if turn < count - 1 else new)
                store(excess, u, load(excess, u) - sent)
                store(excess, v, load(excess, v) + sent)

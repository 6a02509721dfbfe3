"""Which nodes share dynamics, and where the boundaries between them run."""

from __future__ import annotations

from numbers import Real

import numpy as np
from scipy.sparse import csr_array

from tvlds.errors import InputError
from tvlds.forecasting.regimes.result import TOLERANCE, Regimes
from tvlds.graph import Graph

_STAGES = 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1


def find_regimes(
    A: np.ndarray, graph: Graph, spread: np.ndarray, tolerance: float = TOLERANCE
) -> Regimes:
    """Group the nodes by `A`, [nodes, dim, lags * dim].

    Args:
        spread: each variable's standard deviation, [dim]
        tolerance: 0 gives the exactly fused groups
    """
    if not isinstance(tolerance, Real) or not float(tolerance) >= 0:
        raise InputError(f"tolerance is {tolerance!r}, but it must be 0 (exactly equal) or more.")
    units = np.tile(spread, A.shape[2] // len(spread)) / spread[:, None]
    labels, means = merge_alike((A * units).reshape(len(A), -1), graph, tolerance)
    edges = graph.edges[:, (labels[graph.edges[0]] != labels[graph.edges[1]]) & (graph.weight > 0)]
    entry, jump = _largest_difference(means, labels[edges])
    order = np.argsort(-np.abs(jump), kind="stable")
    by_size = np.argsort(-np.bincount(labels), kind="stable")
    boundaries = edges[:, order], entry[order], jump[order], np.full(len(order), np.nan)
    return Regimes(np.argsort(by_size)[labels], means[by_size], *boundaries, units, tolerance)


def merge_alike(
    values: np.ndarray, graph: Graph, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Start from the fused groups, and merge neighbours whose means are within `tolerance`.

    The closest merge first. Comparing means, not edges, keeps a ramp of small steps from joining
    two unlike regions. Returns each node's label, and each label's mean of `values`, [nodes, k].
    """
    count, labels = graph.groups(values)
    means = np.empty((count, values.shape[1]))
    means[labels] = values
    sizes = np.bincount(labels)
    links = _contracted(graph.edges[:, graph.weight > 0], labels)
    for threshold in tolerance * np.array(_STAGES):
        while (merged := _merge_once(means, sizes, links, threshold)) is not None:
            totals = np.bincount(merged, sizes)
            shares = csr_array((sizes / totals[merged], (merged, np.arange(len(merged)))))
            means, sizes = shares @ means, totals
            labels, links = merged[labels], _contracted(links, merged)
    return labels, means


def _merge_once(
    means: np.ndarray, sizes: np.ndarray, links: np.ndarray, threshold: float
) -> np.ndarray | None:
    """Let groups join their closest larger neighbour that stays put. None if none is that close."""
    distance = np.abs(_largest_difference(means, links)[1])
    close = np.flatnonzero(distance <= threshold)
    if not close.size:
        return None
    first, second = links[:, close[np.argsort(distance[close], kind="stable")]]
    # Scattered tie-breaks: in the order of their numbers, a row of equals would take a round each.
    rank = sizes + np.random.default_rng(0).random(len(sizes))
    small, large = np.where(rank[first] < rank[second], [first, second], [second, first])
    stays = np.ones(len(sizes), dtype=bool)
    stays[small] = False
    movers, closest = np.unique(small[stays[large]], return_index=True)
    target = np.arange(len(sizes))
    target[movers] = large[stays[large]][closest]
    return np.unique(target, return_inverse=True)[1]


def _contracted(links: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return Graph.from_edge_index(labels[links], int(labels.max()) + 1).edges


def _largest_difference(means: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column of `pairs`, the entry in which its two means differ most, and by how much."""
    entry, jump = np.empty(pairs.shape[1], dtype=np.int64), np.empty(pairs.shape[1])
    block = max(1, 2_000_000 // means.shape[1])
    for start in range(0, len(jump), block):
        part = slice(start, start + block)
        difference = means[pairs[0, part]] - means[pairs[1, part]]
        entry[part] = np.abs(difference).argmax(axis=1)
        jump[part] = np.take_along_axis(difference, entry[part, None], axis=1)[:, 0]
    return entry, jump

"""Whose values a node's forecast reads: its neighbours, and those among them that lead it."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array

from tvlds.graph import Graph, knn_edges

MOST_NEIGHBOURS, MOST_LEADERS, LONGEST_LEAD = 24, 2, 6
# A lagged correlation makes a leader from this many standard errors on.
LEAD_SIGNIFICANCE = 3.0
LIKENESS_NEIGHBOURS = 5
PATCHES = 12
_RECENT_STEPS = 2_000
_MATRICES: WeakKeyDictionary[Graph, csr_array] = WeakKeyDictionary()


def neighbour_matrix(graph: Graph) -> csr_array:
    """Row l holds the weights of the heaviest `MOST_NEIGHBOURS` edges at node l."""
    if graph not in _MATRICES:
        node, other = np.hstack([graph.edges, graph.edges[::-1]])
        weight = np.tile(graph.weight, 2)
        kept = weight > 0
        if np.bincount(node, minlength=1).max() > MOST_NEIGHBOURS:
            kept &= _rank(node, weight) < MOST_NEIGHBOURS
        entries = weight[kept], (node[kept], other[kept])
        _MATRICES[graph] = csr_array(entries, shape=(graph.num_nodes,) * 2)
    return _MATRICES[graph]


def find_leaders(x: np.ndarray, graph: Graph) -> np.ndarray:
    """The neighbours whose innovations come before a node's own, as upstream gauges' do.

    Args:
        x: [nodes, time], NaN where missing

    Returns:
        The rows follower, leader and lag, [3, links]
    """
    changes = _standardised(np.diff(x[:, -_RECENT_STEPS:], axis=1))
    lags = range(1, min(LONGEST_LEAD, changes.shape[1] // 10) + 1)
    follower, leader = neighbour_matrix(graph).nonzero()
    if not (lags and len(follower)):
        return np.zeros((3, 0), dtype=np.int64)
    # Without their autocorrelation, changes correlate only at the true lag.
    innovations = changes[:, 1:] - np.mean(changes[:, 1:] * changes[:, :-1]) * changes[:, :-1]
    innovations, steps = _standardised(innovations), innovations.shape[1]
    scores = np.empty((len(lags), len(follower)), dtype=np.float32)
    size = max(1, 200_000 // steps)
    for part in (slice(first, first + size) for first in range(0, len(follower), size)):
        own, other = innovations[follower[part]], innovations[leader[part]]
        for lag in lags:
            ahead = np.vecdot(own[:, lag:], other[:, :-lag])
            behind = np.vecdot(own[:, :-lag], other[:, lag:])
            scores[lag - 1, part] = (ahead - behind.clip(0)) / steps**0.5
    best, rank = scores.max(axis=0), _rank(follower, scores.max(axis=0))
    strongest = np.zeros(len(x))
    np.maximum.at(strongest, follower, best)
    kept = (best > LEAD_SIGNIFICANCE) & (best > strongest[follower] / 2) & (rank < MOST_LEADERS)
    return np.stack([follower, leader, scores.argmax(axis=0) + 1])[:, kept].astype(np.int64)


def likeness_graph(x: np.ndarray) -> Graph:
    """Join each node of `x`, [nodes, time, dim], to the five that move most like it."""
    parts = []
    for series in np.moveaxis(np.asarray(x)[:, -_RECENT_STEPS:], -1, 0):
        parts += [_standardised(series), _standardised(np.diff(series, axis=1))]
    points = np.hstack(parts)
    # A tree finds neighbours quickly only in a few dimensions: the leading principal components.
    sample = points[:: -(-len(points) // 1_000)]
    axes = np.linalg.svd(sample, full_matrices=False)[2][: 64 if len(x) <= 5_000 else 6]
    return Graph.from_edge_index(knn_edges(points @ axes.T, LIKENESS_NEIGHBOURS), len(x))


def patches(graph: Graph, usable: np.ndarray, size: int) -> np.ndarray:
    """At most `size` of the `usable` nodes, in connected patches across the graph; ascending."""
    candidates = np.flatnonzero(usable)
    if len(candidates) <= size:
        return candidates
    links, generator = neighbour_matrix(graph), np.random.default_rng(0)
    chosen = front = np.zeros(0, dtype=np.int64)
    while (room := size - len(chosen)) > 0:
        front = np.setdiff1d(links[front].indices, chosen)
        front = generator.permutation(front[usable[front]])[:room]
        if not len(front):
            rest = np.setdiff1d(candidates, chosen)
            front = generator.choice(rest, min(room, max(PATCHES, len(chosen))), replace=False)
        chosen = np.union1d(chosen, front)
    return chosen


def _standardised(x: np.ndarray) -> np.ndarray:
    """Rows with mean 0 and variance 1, in float32. Gaps become 0, and outliers are clipped."""
    seen = ~np.isnan(x)
    count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    values = np.where(seen, x, 0)
    for limit in (4, np.inf):
        values -= values.sum(axis=1, keepdims=True) / count
        values *= seen
        spread = np.sqrt(np.vecdot(values, values)[:, None] / count)
        values /= np.where(spread > 0, spread, np.inf)
        values.clip(-limit, limit, out=values)
    return values.astype(np.float32)


def _rank(group: np.ndarray, score: np.ndarray) -> np.ndarray:
    """Each entry's place within its group, from 0 for the highest score."""
    order = np.lexsort((-score, group))
    rank = np.empty(len(order), dtype=np.int64)
    rank[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return rank

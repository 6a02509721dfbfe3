"""How often each boundary returns when blocks of time are resampled."""

from __future__ import annotations

import numpy as np

from tvlds.forecasting.regimes.evidence import Evidence
from tvlds.forecasting.regimes.partition import Partition, contracted, partition
from tvlds.graph import Graph

PATCH_NODES, PATCH_HOPS = 2_500, 2
# By default about this many coefficients are refitted in all, in 20 to 100 replicates.
BUDGET, FEWEST_REPLICATES, MOST_REPLICATES = 150_000, 20, 100
BATCH = 50_000  # coefficients in one solve


def bootstrap(
    evidence: Evidence,
    graph: Graph,
    found: Partition,
    boundaries: np.ndarray,
    tolerance: float,
    replicates: int | None,
    seed: int,
) -> tuple[np.ndarray, int, int]:
    """Find the regimes anew in each replicate of a wild block bootstrap.

    All nodes get the same signs, which keeps the correlation between them. A boundary returns
    if no entry's jump across it has changed by as much as its largest jump; it is then a boundary
    again, in the same direction. Watching only that largest entry would flatter it, since it was
    picked for being large.

    Returns:
        Each boundary's share of returns, NaN outside the patch; the number of replicates; and
        the number of nodes in the patch, which is all of them if every boundary was measured.
    """
    stability, patch = np.full(boundaries.shape[1], np.nan), graph.num_nodes
    if replicates == 0 or not stability.size:
        return stability, MOST_REPLICATES if replicates is None else replicates, patch
    jumps = np.subtract(*found.means[found.labels[boundaries]])
    measured, ends = np.ones(len(jumps), dtype=bool), boundaries
    if graph.num_nodes > PATCH_NODES:
        free, measured = _patch(graph, boundaries)
        own = np.where(free, np.arange(len(free)), len(free) + found.labels)
        labels = np.unique(own, return_inverse=True)[1]
        evidence, graph = evidence.pooled(labels), contracted(graph, labels)
        ends, jumps = labels[boundaries[:, measured]], jumps[measured]
        patch = patch if measured.all() else int(free.sum())
    if replicates is None:
        replicates = int(np.clip(BUDGET // evidence.cross.size, FEWEST_REPLICATES, MOST_REPLICATES))

    signs = np.random.default_rng(seed).choice([-1.0, 1.0], (replicates, evidence.seen.shape[1]))
    returns, batch = np.zeros(len(jumps)), max(1, BATCH // evidence.cross.size)
    for part in np.split(signs, range(batch, replicates, batch)):
        again = partition(evidence.resampled(part), graph.tile(len(part)), tolerance, found.lam)
        sides = again.labels.reshape(len(part), -1)[:, ends]
        change = again.means[sides[:, 0]] - again.means[sides[:, 1]] - jumps
        returns += (np.abs(change).max(-1) < np.abs(jumps).max(-1)).sum(0)
    stability[measured] = returns / replicates
    return stability, replicates, patch


def _patch(graph: Graph, boundaries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the nodes near the first boundaries, as many as fit, and of those boundaries."""
    first = np.full(graph.num_nodes, boundaries.shape[1])  # the first boundary that a node is near
    np.minimum.at(first, boundaries.ravel(), np.tile(np.arange(boundaries.shape[1]), 2))
    for _ in range(PATCH_HOPS):
        np.minimum.at(first, graph.edges.ravel(), first[graph.edges[::-1].ravel()])
    count = max(np.partition(first, PATCH_NODES)[PATCH_NODES], 1)
    return first < count, np.arange(boundaries.shape[1]) < count

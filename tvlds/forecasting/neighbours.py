"""Give a node that has no history what its neighbours have."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array

from tvlds.graph import Graph

NEIGHBOURS = 5
FURTHEST_HOPS = 20


def borrow(values: np.ndarray, graph: Graph, default: float = 0.0) -> np.ndarray:
    """Fill each NaN of `values`, [nodes, ...], with the mean of the nearest nodes that have it.

    Where no such node is within `FURTHEST_HOPS` edges it is the mean of all nodes, or `default`.
    """
    if not np.isnan(values).any():
        return values
    filled = values.reshape(len(values), -1).copy()
    ends = np.concatenate([graph.edges, graph.edges[::-1]], axis=1)
    adjacency = coo_array((np.tile(graph.weight, 2), ends), shape=(len(filled),) * 2).tocsr()
    known = ~np.isnan(filled)
    filled[~known] = 0
    count = known.sum(axis=0)
    overall = np.where(count > 0, filled.sum(axis=0) / count.clip(1), default)
    for _ in range(FURTHEST_HOPS):
        nodes = np.flatnonzero(~known.all(axis=1))
        around = adjacency[nodes]
        weight = around @ known
        if not (reached := (weight > 0) & ~known[nodes]).any():
            break
        filled[nodes] = np.divide(around @ filled, weight, out=filled[nodes], where=reached)
        known[nodes] |= reached
    np.copyto(filled, overall, where=~known, casting="same_kind")
    return filled.reshape(values.shape)


def attach(graph: Graph, neighbours: np.ndarray) -> Graph:
    """Add one node per row of `neighbours`, [new, k], joined to those nodes by typical edges."""
    count, k = neighbours.shape
    new = np.repeat(graph.num_nodes + np.arange(count), k)
    edges = np.concatenate([graph.edges, np.stack([neighbours.ravel(), new])], axis=1)
    typical = np.median(graph.weight) if graph.num_edges else 1.0
    weight = np.concatenate([graph.weight, np.full(count * k, typical)])
    return Graph.from_edge_index(edges, graph.num_nodes + count, weight)

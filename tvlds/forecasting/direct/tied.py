"""Node-wise coefficients, tied by total variation and averaged over a path of penalties."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tvlds.estimators.tuning.regression import ratio
from tvlds.forecasting.direct.pooled import nested_weights
from tvlds.graph import Graph
from tvlds.solver import TVSolver

# Pairs of a total-variation penalty, in standard errors of one node's coefficient, and a ridge
# penalty, in independent rows.
PATH = (2.0, 10.0), (0.7, 30.0), (0.25, 60.0), (0.0, 200.0), (0.0, 20.0)
# The prior puts all weight on no difference between nodes, and is worth this many rows.
PRIOR_ROWS = 30.0
TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class NodeSums:
    """Each node's sums of products of some columns and then of their residual.

    Attributes:
        training: without each fold and then with all, [folds + 1, nodes, p + 1, p + 1]
        held: of each fold, [folds, nodes, p + 1, p + 1]
        rows: the independent rows behind a typical node's sums
    """

    training: np.ndarray
    held: np.ndarray
    rows: float


def fit_tied(sums: NodeSums, graph: Graph, importance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress the residual on the columns at each node, as far as held-out folds support it.

    Args:
        importance: what each node's held-out errors count for

    Returns:
        The coefficients, [folds + 1, nodes, p], and the weight of each fit of `PATH` in the last
    """
    everything = np.ones(len(PATH), dtype=bool)
    fits = [tied_path(each, graph, sums.rows, everything) for each in sums.training]
    candidates = np.pad(np.stack(fits), ((0, 0), (1, 0), (0, 0), (0, 0)))
    residual = np.concatenate([candidates[:-1], -np.ones_like(candidates[:-1, ..., :1])], axis=-1)
    weighted = residual.swapaxes(1, 2) @ (sums.held * importance[:, None, None])
    products = np.einsum("slcj,sdlj->scd", weighted, residual, optimize=True)
    nodes = importance.sum() ** 2 / np.square(importance).sum()
    weights = nested_weights(products, np.eye(1 + len(PATH))[0], PRIOR_ROWS / (sums.rows * nodes))
    return np.einsum("sc,sclj->slj", weights, candidates), weights[-1, 1:]


def tied_path(sums: np.ndarray, graph: Graph, rows: float, wanted: np.ndarray) -> np.ndarray:
    """The `wanted` fits of `PATH` to one set of sums, [fits, nodes, p]; the others are zero."""
    nodes, width = len(sums), sums.shape[-1] - 1
    # Each node's residual gets the variance 1, and each column the mean square 1.
    energy = sums[:, -1, -1]
    typical = np.median(energy[energy > 0]) if energy.any() else 0.0
    sums = rows * ratio(sums, np.maximum(energy, 0.5 * typical)[:, None, None])
    squares = np.einsum("ljj->j", sums[:, :-1, :-1]) / (nodes * rows)
    unit = np.sqrt(ratio(np.ones(width), squares))
    gram, cross = sums[:, :-1, :-1] * unit * unit[:, None], sums[:, :-1, -1] * unit
    # Only what a fit shared by all nodes leaves is theirs to explain.
    shared = np.linalg.solve(gram.sum(0) + 1e-6 * nodes * rows * np.eye(width), cross.sum(0))
    cross = cross - gram @ shared
    degree = 2 * graph.weight.sum() / nodes
    fits, solver = np.zeros((len(PATH), nodes, width)), None
    for index in np.flatnonzero(wanted):
        strength, ridge = PATH[index]
        system = gram + ridge * np.eye(width)
        if not (strength and degree):
            fits[index] = np.linalg.solve(system, cross[..., None])[..., 0]
            continue
        if solver is None:
            solver = TVSolver(system, cross[:, None], graph, TOLERANCE)
        else:
            solver.update(system, cross[:, None])
        fits[index] = solver.solve(strength * rows**0.5 / (degree * nodes)).check().coef[:, 0]
    return fits * unit


def products_by_node(columns: np.ndarray, segments: list[slice]) -> np.ndarray:
    """From [p, origins, nodes] to each segment's sums of products, [segments, nodes, p, p]."""
    by_node = np.ascontiguousarray(columns.transpose(2, 0, 1))
    return np.stack([by_node[..., part] @ by_node[..., part].mT for part in segments])


def subgraph(graph: Graph, nodes: np.ndarray) -> Graph:
    """The edges among `nodes`, which are numbered in the order given."""
    if np.array_equal(nodes, np.arange(graph.num_nodes)):
        return graph
    row = np.full(graph.num_nodes, -1)
    row[nodes] = np.arange(len(nodes))
    kept = (row[graph.edges] >= 0).all(axis=0)
    return Graph.from_edge_index(row[graph.edges[:, kept]], len(nodes), graph.weight[kept])

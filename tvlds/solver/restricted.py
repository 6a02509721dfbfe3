"""The linear system on the groups of a solution, for differentiating through it."""

from typing import Any

import numpy as np

from tvlds.graph import Graph
from tvlds.solver.arcs import Arcs, Index, arcs_of, indices, label_groups, zeros
from tvlds.solver.checks import checked_lam, checked_statistics
from tvlds.solver.linear import conjugate_gradients, gather_cells, multiply
from tvlds.solver.runtime import kernel, run_tasks


def solve_on_groups(gram: Any, coef: np.ndarray, graph: Graph, lam: Any, rhs: Any) -> np.ndarray:
    """Solve G u = rhs among the u that are constant on the fused groups of `coef`.

    Where that system is singular, this is its least-squares solution of least norm, both in the
    metric of its diagonal. coef, rhs and the result are [nodes, dim, features].
    """
    gram, rhs = checked_statistics(gram, rhs, graph.num_nodes)
    lam = checked_lam(lam, rhs.shape[1:])
    arcs = arcs_of(graph)
    weight = arcs.spread(graph.weight)
    x, result = (np.array(each.transpose(1, 2, 0), np.float64, order="C") for each in (coef, rhs))

    def task(row: int, stop: np.ndarray) -> None:
        blocks = gram[row % len(gram)].reshape(graph.num_nodes, -1)
        _solve_row(arcs, blocks, x[row], lam[row], weight, result[row], stop)

    run_tasks(task, len(x), x[0].size)
    return result.transpose(2, 0, 1)


@kernel
def _solve_row(
    arcs: Arcs,
    gram: np.ndarray,
    x: np.ndarray,
    lam: np.ndarray,
    weight: np.ndarray,
    result: np.ndarray,
    stop: np.ndarray,
) -> None:
    features, nodes = x.shape
    label, offset = np.empty((features, nodes), Index), indices(features + 1)
    offset[0] = 0
    for j in range(features):
        offset[j + 1] = offset[j] + label_groups(arcs, x[j], lam[j], weight, label[j])
    size = np.int64(offset[features])
    rhs, diagonal, nothing, unit = zeros(size), zeros(size), zeros(size), zeros(size)
    for j in range(features):
        for node in range(nodes):
            rhs[offset[j] + label[j, node]] += result[j, node]
            diagonal[offset[j] + label[j, node]] += gram[node, j * features + j]
    blocks, members, cells = gather_cells(gram, label, offset)
    for group in range(size):
        if diagonal[group] == 0:
            rhs[group], diagonal[group] = 0.0, 1.0
        unit[group] = np.sqrt(diagonal[group])
    value, image = zeros(size), zeros(size)
    for group in range(size):
        value[group] = rhs[group] / diagonal[group]
    multiply(blocks, members, cells, features, nothing, value, image, size)
    for stage in range(2):  # Project rhs onto the range of the system, and then solve.
        value = zeros(size)
        conjugate_gradients(
            blocks, members, cells, features, nothing, diagonal, image, unit, value, size, 0.0, 1e-14 if stage == 0 else 1e-11, 100 + 10 * size, stop
        )
        for group in range(size):
            image[group] = value[group] * diagonal[group]
    for j in range(features):
        for node in range(nodes):
            result[j, node] = value[offset[j] + label[j, node]]

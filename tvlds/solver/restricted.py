"""The linear system on the groups of a solution, for differentiating through it."""

import numpy as np
from numpy.typing import ArrayLike

from tvlds.graph import Graph
from tvlds.solver.arcs import Arcs, label_groups, layout_of
from tvlds.solver.checks import checked_lam, checked_statistics
from tvlds.solver.elimination import first_width
from tvlds.solver.linear import conjugate_gradients
from tvlds.solver.runtime import kernel, run_tasks
from tvlds.solver.system import multiply, new_system
from tvlds.solver.tools import Index, indices, zeros

# A ridge, relative to the diagonal, that is lost in any direction the data determine.
RIDGE = 1e-13


def solve_on_groups(
    gram: ArrayLike, coef: np.ndarray, graph: Graph, lam: ArrayLike, rhs: ArrayLike
) -> np.ndarray:
    """Solve G u = rhs among the u that are constant on the fused groups of `coef`.

    Where that system is singular, this is its least-squares solution of least norm, both in the
    metric of its diagonal. coef, rhs and the result are [nodes, dim, features].
    """
    gram, rhs = checked_statistics(gram, rhs, graph.num_nodes)
    lam = checked_lam(lam, rhs.shape[1:])
    arcs, inward, outward, _, weight = layout_of(graph)
    gram = np.ascontiguousarray(gram[:, inward].reshape(len(gram), graph.num_nodes, -1).mT)
    x, result = (
        np.array(each[inward].transpose(1, 2, 0), np.float64, order="C") for each in (coef, rhs)
    )

    def task(row: int, stop: np.ndarray) -> None:
        _solve_row(arcs, gram[row % len(gram)], x[row], lam[row], weight, result[row], stop)

    run_tasks(task, len(x), x[0].size)
    return result.transpose(2, 0, 1)[outward]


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
    label, offset = np.empty(x.shape, Index), indices(features + 1)
    offset[0] = 0
    for j in range(features):
        offset[j + 1] = offset[j] + label_groups(arcs, x[j], lam[j], weight, label[j])
    system, size = new_system(gram, label, offset), np.int64(offset[features])
    _, _, _, extra, diagonal, rhs, unit, value = system
    for j in range(features):
        for node in range(nodes):
            rhs[offset[j] + label[j, node]] += result[j, node]
            diagonal[offset[j] + label[j, node]] += gram[j * features + j, node]
    scaled = zeros(size)
    for group in range(size):
        if diagonal[group] == 0:
            rhs[group], diagonal[group] = 0.0, 1.0
        extra[group], unit[group] = RIDGE * diagonal[group], np.sqrt(diagonal[group])
        scaled[group] = rhs[group] / diagonal[group]

    # The ridge holds a visible share of the right-hand side only if the system is singular.
    _, slow = conjugate_gradients(system, size, 3 * first_width(features), 0.0, 1e-12, 100.0, stop)
    held = whole = 0.0
    for group in range(size):
        held = max(held, abs(extra[group] * value[group]) / unit[group])
        whole = max(whole, abs(rhs[group]) / unit[group])
    if slow or held > 1e-5 * whole:
        # Started from zero on a consistent system, the iteration never leaves the range. So one
        # solve projects the right-hand side onto the range, and another solves for it.
        for group in range(size):
            extra[group] = 0.0
        multiply(system, scaled, rhs)
        for reduction in (1e-14, 1e-11):
            for group in range(size):
                value[group] = 0.0
            conjugate_gradients(system, size, np.int64(0), 0.0, reduction, 100.0 + size, stop)
            for group in range(size):
                rhs[group] = value[group] * diagonal[group]
    for j in range(features):
        for node in range(nodes):
            result[j, node] = value[offset[j] + label[j, node]]

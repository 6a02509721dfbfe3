"""The proximal step in the identity metric, with a direct method on chains."""

import numpy as np
from numpy.typing import ArrayLike

from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.solver.chain import chain_prox
from tvlds.solver.checks import checked_lam
from tvlds.solver.solution import Solution
from tvlds.solver.tv import TVSolver


def prox(y: np.ndarray, graph: Graph, lam: ArrayLike) -> Solution:
    """argmin ½‖a − y‖² + lam · TV(a) for each column of y, [nodes, columns].

    `lam` broadcasts to [columns]. The coefficients are [nodes, columns, 1].
    """
    lam = checked_lam(lam, y.shape[1:])
    if graph.is_chain:
        weight = graph.weight
        if graph.num_edges < graph.num_nodes - 1:
            weight = np.zeros(graph.num_nodes - 1)
            weight[graph.edges[0]] = graph.weight
        solution = chain_prox(y, lam, weight)
        if solution.converged:
            return solution
    if not np.isfinite(y).all():
        raise InputError(f"y is not finite at node {np.argwhere(~np.isfinite(y))[0, 0]}.")
    solver = TVSolver(np.ones((len(y), 1, 1)), y[:, :, None], graph)
    return solver.solve(lam[:, None] / len(y))

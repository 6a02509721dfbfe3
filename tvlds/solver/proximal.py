"""The proximal step in the identity metric, with a direct method on chains."""

from typing import Any

import numpy as np

from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.graph.edges import as_array
from tvlds.solver.checks import checked_lam
from tvlds.solver.runtime import for_kernel, kernel, run_tasks
from tvlds.solver.solution import Solution
from tvlds.solver.tv import TOL, TVSolver

# The taut string rereads entries, on smooth ramps very often. Then the general solver is faster.
MOST_PASSES = 100


def prox(y: np.ndarray, graph: Graph, lam: Any) -> Solution:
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


def chain_prox(y: np.ndarray, lam: np.ndarray, weight: np.ndarray | None = None) -> Solution:
    """`prox` where edge l joins nodes l and l + 1. The caller handles a failure to converge."""
    columns = for_kernel(y.T)
    weight = np.ones(0) if weight is None else for_kernel(weight)
    result = np.empty_like(columns)

    def task(column: int, stop: np.ndarray) -> float:
        return _taut_string(columns[column], lam[column], weight, result[column])

    residuals = run_tasks(task, len(columns), len(y) if len(columns) > 1 else 0)
    kkt = float(np.max(residuals))
    return Solution(result.T[:, :, None], kkt, kkt <= TOL, 1)


def lists_a_chain(edge_index: Any, nodes: int) -> bool:
    """Whether the edges are exactly (0, 1), (1, 2), ...: cheaper to ask than to build a Graph."""
    index = as_array(edge_index)
    if index.shape != (2, nodes - 1) or index.dtype != np.int64:
        return False
    return bool(_counts_up(for_kernel(index, np.int64)))


@kernel
def _counts_up(index: np.ndarray) -> bool:
    wrong = 0
    for edge in range(index.shape[1]):
        wrong |= (index[0, edge] ^ edge) | (index[1, edge] ^ (edge + 1))
    return wrong == 0


@kernel
def _taut_string(y: np.ndarray, lam: float, weight: np.ndarray, result: np.ndarray) -> float:
    """Fill `result` and return its relative KKT residual. An empty `weight` means ones.

    The flow on edge l is Σ_{k ≤ l} (y − result)[k]. Keeping it within capacity bounds the value
    of the current segment from both sides. When the bounds cross, the segment ends at the edge
    that set the older bound, and that edge is saturated.
    """
    one, last = np.uint64(1), np.uint64(len(y) - 1)
    begin, inflow, budget = np.uint64(0), 0.0, MOST_PASSES * len(y)
    worst = size = 0.0
    while begin <= last:
        base, total, length = y[begin], inflow, 0.0
        low, high, low_at, high_at = -np.inf, np.inf, begin, begin
        node = begin
        while True:
            total += y[node] - base
            length += 1.0
            capacity = 0.0 if node == last else lam * weight[node] if len(weight) else lam
            share = 1.0 / length
            least, most = (total - capacity) * share, (total + capacity) * share
            if (least > high) | (most < low) | (node == last):
                break
            low_at = node if least >= low else low_at
            high_at = node if most <= high else high_at
            low, high = max(low, least), min(high, most)
            node += one
        rises = least > high
        if rises | (most < low):  # Which of the two is a coin toss, so it is not a branch.
            end, step = low_at ^ (low_at ^ high_at) * np.uint64(rises), (low, high)[np.intp(rises)]
            outflow = (lam * weight[end] if len(weight) else lam) * (1.0 - 2.0 * rises)
        else:
            end, step, outflow = last, least, 0.0
        value, flow = base + step, inflow
        for place in range(begin, end + one):
            result[place] = value
            flow += y[place] - value
        if not abs(flow - outflow) <= worst * np.float64(end + one - begin):
            worst = abs(flow - outflow) / np.float64(end + one - begin)
            if not np.isfinite(worst):
                return np.inf
        size = max(size, abs(base) + abs(step))
        budget -= int(np.int64(node - begin))
        if budget < 0:
            return np.inf
        begin, inflow = end + one, outflow
    return worst / size if size > 0 else 0.0

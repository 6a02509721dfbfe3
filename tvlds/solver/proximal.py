"""The proximal step in the identity metric, with a direct method on chains."""

import numpy as np
from numpy.typing import ArrayLike

from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.solver.arcs import Arcs
from tvlds.solver.chain import chain_prox
from tvlds.solver.checks import checked_lam
from tvlds.solver.guess import cold_iterations
from tvlds.solver.runtime import kernel, run_tasks
from tvlds.solver.solution import Solution
from tvlds.solver.tools import Index, find
from tvlds.solver.tv import TVSolver

# Consecutive edges share a node, and their updates would wait for each other. So runs alternate.
RUNS = 5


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
    solver = _ProxSolver(np.ones((len(y), 1, 1)), y[:, :, None], graph)
    return solver.solve(lam[:, None] / len(y))


class _ProxSolver(TVSolver):
    """One solve in the identity metric, where over-relaxation is the cheapest first-order start."""

    def _plan_guesses(self, peak: np.ndarray, rescale: np.ndarray) -> None:
        super()._plan_guesses(peak, rescale)
        rows = np.flatnonzero(self._plan["iterations"])
        if not len(rows):
            return
        self._plan["iterations"], rescale[rows] = 0, 1
        arcs, nodes = self._layout.arcs, self.graph.num_nodes
        ends = np.stack([arcs.tail, arcs.head[arcs.forward]])
        weight = self._layout.weight[arcs.forward]
        bound = (weight / self._heaviest).astype(np.float32)

        def task(index: int, stop: np.ndarray) -> None:
            at = rows[index], 0
            y, capacity, flow = (
                self._cross[at],
                peak[at] / self._heaviest * weight,
                np.zeros_like(bound),
            )
            sweeps, step = _schedule(y, ends, capacity)
            with np.errstate(over="ignore"):
                value = ((y - y.mean()) / peak[at]).astype(np.float32)
            _relax(ends, bound, value, flow, sweeps, step, stop)
            usage = np.divide(flow, bound, out=np.ones_like(flow), where=bound > 0)
            work = np.arange(nodes, dtype=Index), np.zeros(nodes)
            _round(arcs, capacity, usage, y, self._x[at], self._flow[at], *work)

        run_tasks(task, len(rows), len(weight))


def _schedule(y: np.ndarray, ends: np.ndarray, capacity: np.ndarray) -> tuple[int, np.float32]:
    """The number of sweeps and their step, as tuned on noisy images.

    Both grow with the width of the groups, which follows from how far the penalty can pull a
    node, relative to the differences between neighbours.
    """
    first, second = y[ends[:, ::7]]
    with np.errstate(all="ignore"):
        pull = 2 * capacity.sum() / len(y) / np.abs(first - second).mean()
    sweeps = int(np.fmin(10 + 42 * pull, 2 * cold_iterations(1, len(y))))
    return sweeps, np.float32((sweeps + 22) / (sweeps + 44))


@kernel
def _relax(
    ends: np.ndarray,
    capacity: np.ndarray,
    value: np.ndarray,
    flow: np.ndarray,
    sweeps: int,
    step: float,
    stop: np.ndarray,
) -> None:
    """Edge by edge, add `step` times the fall to the flow, within its capacity. In float32."""
    run = (len(flow) + RUNS - 1) // RUNS
    for _ in range(sweeps):
        for first in range(0 if stop[0] else run):
            for turn in range(RUNS):
                edge = Index(first + turn * run)
                if edge < len(flow):
                    u, v, old, bound = ends[0, edge], ends[1, edge], flow[edge], capacity[edge]
                    at_u, at_v = value[u], value[v]
                    new = old + step * (at_u - at_v)
                    new = new if new < bound else bound
                    flow[edge] = new = new if new > -bound else -bound
                    value[u], value[v] = at_u - (new - old), at_v + (new - old)


@kernel
def _round(
    arcs: Arcs,
    capacity: np.ndarray,
    usage: np.ndarray,
    y: np.ndarray,
    x: np.ndarray,
    flow: np.ndarray,
    parent: np.ndarray,
    size: np.ndarray,
) -> None:
    """Set the flows to `usage` of their capacity, and x to its mean over each unsaturated group."""
    for node in range(len(y)):
        x[node] = y[node]
    for edge in range(len(usage)):
        arc, carried = arcs.forward[edge], usage[edge] * capacity[edge]
        u, v = arcs.tail[edge], arcs.head[arc]
        flow[arc], flow[arcs.mate[arc]] = carried, -carried
        x[u], x[v] = x[u] - carried, x[v] + carried
        if abs(usage[edge]) < 1:
            u, v = find(parent, u), find(parent, v)
            parent[max(u, v)] = min(u, v)
    for node in range(len(y)):  # A parent precedes its children.
        parent[node] = root = parent[parent[node]]
        x[root] += x[node] * (root != node)
        size[root] += 1
    for node in range(len(y)):
        x[node] = x[node] / size[node] if parent[node] == node else x[parent[node]]

"""Solve every column from its last flows, certify it, and hand on those that do not settle."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tvlds.graph import Graph
from tvlds.solver.arcs import Arcs, layout_of
from tvlds.solver.flow import Network, new_scratch
from tvlds.solver.mending.groups import (
    LOOSE,
    NUM_CUTS,
    NUM_LOOSE,
    Groups,
    collect,
    merge,
    new_groups,
)
from tvlds.solver.mending.relaxation import relax
from tvlds.solver.mending.routing import Search, new_search, route
from tvlds.solver.runtime import for_kernel, kernel, leaf, run_tasks, thread_count
from tvlds.solver.solution import Solution
from tvlds.solver.tools import Index, zeros
from tvlds.solver.tv import MAX_ITER, TOL, TVSolver

# Merging before a split is complete saves rounds, but could cycle, so it stops after these.
EAGER_ROUNDS = 10
MAX_ROUNDS = 200
THREADED_EDGES = 20_000  # over all columns
TINY = float(np.finfo(float).tiny)
# Relaxation pays until so many edges are fused that the groups are too wide for it.
SWEEPS, OVER_RELAXATION, MOST_FUSED = 5, 1.3, 0.6


class Edges(NamedTuple):
    """Each edge once, in the solver's order.

    Attributes:
        ends, arcs: its two nodes, and the arcs that leave them, [2, edges]
        weight: [edges]
    """

    ends: np.ndarray
    arcs: np.ndarray
    weight: np.ndarray


class Columns(NamedTuple):
    """The problems and their results, with the nodes in the solver's order.

    Attributes:
        mass, y, value: [columns, nodes]
        lam, kkt: [columns]
        usage: [columns, edges]
    """

    mass: np.ndarray
    y: np.ndarray
    lam: np.ndarray
    usage: np.ndarray
    value: np.ndarray
    kkt: np.ndarray


_EDGES: WeakKeyDictionary[Graph, Edges] = WeakKeyDictionary()


def diagonal_prox(
    mass: np.ndarray,
    y: np.ndarray,
    graph: Graph,
    lam: np.ndarray,
    usage: np.ndarray,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
) -> Solution:
    """argmin Σ mass (a − y)² / 2 + lam · TV(a) for each column. Coefficients: [nodes, columns, 1].

    Args:
        mass, y: [nodes, columns]; the masses are positive
        lam: [columns]
        usage: each edge's flow as a share of its capacity, contiguous float32 [columns, edges].
            It is overwritten. It decides how long the step takes, and nothing else but rounding.
        max_iter: of the general solver, which takes the columns that do not reach `tol` here
    """
    layout, edges, (nodes, count) = layout_of(graph), edges_of(graph), y.shape
    assert usage.shape == (count, graph.num_edges)
    inner = (for_kernel(each.T[:, layout.inward]) for each in (mass, y))
    columns = Columns._make(
        (*inner, for_kernel(lam), usage, np.empty((count, nodes)), np.empty(count))
    )
    tasks = min(thread_count(), count) if usage.size >= THREADED_EDGES else 1

    def task(index: int, stop: np.ndarray) -> None:
        chosen = np.arange(index, count, tasks)
        _relax_sparsely_fused(edges, columns, chosen)
        work = new_groups(nodes, graph.num_edges), new_search(nodes)
        _mend(layout.arcs, layout.weight, edges, columns, chosen, *work, stop)

    run_tasks(task, tasks, usage.size // (10 * tasks))  # An edge costs a tenth of a cold solve's.
    coef, kkt, rounds = columns.value.T[layout.outward], columns.kkt, 1
    hard = np.flatnonzero(~(kkt <= tol))
    if len(hard):
        gram, cross = mass.T[hard, :, None, None], (mass * y)[:, hard, None]
        general = TVSolver(gram, cross, graph, tol, max_iter).solve(lam[hard, None] / nodes)
        coef[:, hard], kkt[hard], rounds = general.coef[..., 0], general.kkt, general.iterations
        first, second = coef[layout.inward][:, hard][edges.ends]
        usage[hard] = np.sign(first - second).T
    return Solution(coef[..., None], float(kkt.max()), bool(kkt.max() <= tol), rounds)


def edges_of(graph: Graph) -> Edges:
    if graph not in _EDGES:
        layout = layout_of(graph)
        _, head, mate, forward, tail = layout.arcs
        ends, arcs = np.stack([tail, head[forward]]), np.stack([forward, mate[forward]])
        _EDGES[graph] = Edges(ends, arcs, layout.weight[forward])
    return _EDGES[graph]


def _relax_sparsely_fused(edges: Edges, columns: Columns, chosen: np.ndarray) -> None:
    sample = columns.usage[chosen, :: 1 + len(edges.weight) // 200]
    chosen = chosen[(abs(sample) < 1).sum(axis=1) < MOST_FUSED * sample.shape[1]]
    if len(chosen):
        problem = columns.mass, columns.y, columns.lam, columns.usage
        relax(edges.ends, edges.weight, *problem, chosen, SWEEPS, OVER_RELAXATION)


@kernel
def _mend(
    arcs: Arcs,
    weight: np.ndarray,
    edges: Edges,
    columns: Columns,
    chosen: np.ndarray,
    groups: Groups,
    search: Search,
    stop: np.ndarray,
) -> None:
    nodes = columns.y.shape[1]
    flow, excess, scratch = zeros(len(weight)), zeros(nodes), new_scratch(nodes)
    for column in chosen:
        network = Network(arcs, columns.lam[column], weight, flow, excess)
        y, usage = columns.y[column], columns.usage[column]
        if not _start(network, edges, groups, columns.mass[column], y, usage):
            columns.kkt[column] = np.inf
            continue
        for turn in range(MAX_ROUNDS + 1):
            merging = groups.counts[NUM_LOOSE] == 0 or turn < EAGER_ROUNDS
            collect(network, groups, search.queue, search.via)
            while merge(groups, merging):
                pass
            if turn == MAX_ROUNDS or stop[0]:
                break
            route(network, groups, search, scratch, stop)
            if merging and groups.counts[NUM_LOOSE] == 0:
                break
        columns.kkt[column] = _certify(network, edges, groups, y, columns.value[column], usage)


@leaf
def _start(
    network: Network,
    edges: Edges,
    groups: Groups,
    mass: np.ndarray,
    y: np.ndarray,
    usage: np.ndarray,
) -> bool:
    """Set the flows and supplies, and list the saturated edges. Returns whether all are finite."""
    supply, cuts, total = groups.supply, 0, 0.0
    for node in range(len(y)):
        groups.mass[node], supply[node] = mass[node], mass[node] * y[node]
        groups.label[node], groups.loose[node], groups.dirty[node] = LOOSE, node, False
    for edge in range(len(usage)):
        u, v, capacity = edges.ends[0, edge], edges.ends[1, edge], network.lam * edges.weight[edge]
        flow = capacity * min(max(usage[edge], -1.0), 1.0)
        network.flow[edges.arcs[0, edge]], network.flow[edges.arcs[1, edge]] = flow, -flow
        supply[u] -= flow
        supply[v] += flow
        side = Index(flow < 0)
        groups.upstream[Index(cuts)] = edges.ends[side, edge]
        groups.downstream[Index(cuts)] = edges.ends[Index(1 - side), edge]
        cuts += (abs(flow) >= capacity) & (capacity > 0)
    for node in range(len(y)):
        total += supply[node]
    groups.counts[NUM_LOOSE], groups.counts[NUM_CUTS] = len(y), cuts
    return np.isfinite(total)


@leaf
def _certify(
    network: Network,
    edges: Edges,
    groups: Groups,
    y: np.ndarray,
    value: np.ndarray,
    usage: np.ndarray,
) -> float:
    """Fill `value` and `usage`, and return the relative KKT residual.

    It is computed afresh from the values and the flows, which must be within their capacity, and
    saturated downhill between unequal values.
    """
    residual, size, worst, total, wrong = groups.supply, 0.0, 0.0, 0.0, False
    for node in range(len(y)):
        value[node] = groups.value[groups.label[node]]
        residual[node] = groups.mass[node] * (y[node] - value[node])
        size = max(size, abs(groups.mass[node] * y[node]))
    for edge in range(len(usage)):
        u, v, capacity = edges.ends[0, edge], edges.ends[1, edge], network.lam * edges.weight[edge]
        flow, fall = network.flow[edges.arcs[0, edge]], value[u] - value[v]
        wrong |= (fall > 0) & (flow < capacity) | (fall < 0) & (flow > -capacity)
        wrong |= abs(flow) > capacity
        residual[u] -= flow
        residual[v] += flow
        usage[edge] = flow / (capacity + TINY)
    for node in range(len(y)):
        worst, total = max(worst, abs(residual[node])), total + residual[node]
    if wrong or not np.isfinite(total):
        return np.inf
    return worst / size if worst > 0 else 0.0

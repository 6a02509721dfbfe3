"""The graph as the kernels read it."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.solver.runtime import kernel, leaf
from tvlds.solver.tools import Index, find, weight_at

# A graph this large, whose edges join nodes far apart in number, is renumbered to suit the cache.
RENUMBERED_NODES = 2000


class Arcs(NamedTuple):
    """Every edge as two opposite arcs, sorted by tail, in the solver's numbering of the nodes.

    Attributes:
        start: node l's arcs are start[l] to start[l + 1], [nodes + 1]
        head: the node an arc points to, [arcs]
        mate: the opposite arc, [arcs]
        forward: one arc of each edge, [edges]
        tail: the node that arc leaves, [edges]
    """

    start: np.ndarray
    head: np.ndarray
    mate: np.ndarray
    forward: np.ndarray
    tail: np.ndarray


class Layout(NamedTuple):
    """A graph's arcs, and the way between its numbering and theirs.

    Attributes:
        inward: indexes an axis of nodes into the solver's order; `outward` indexes it back.
        edge: the graph's edge for each arc, [arcs]
        weight: that edge's weight, [arcs]
    """

    arcs: Arcs
    inward: np.ndarray | slice
    outward: np.ndarray | slice
    edge: np.ndarray
    weight: np.ndarray


_BUILT: WeakKeyDictionary[Graph, Layout] = WeakKeyDictionary()


def layout_of(graph: Graph) -> Layout:
    if graph not in _BUILT:
        _BUILT[graph] = _build(graph)
    return _BUILT[graph]


def _build(graph: Graph) -> Layout:
    nodes, ends = graph.num_nodes, graph.edges
    if max(nodes, ends.size) >= 2**31:
        raise InputError("The solver takes fewer than 2³¹ nodes and 2³⁰ edges.")
    inward: Any = slice(None)
    outward: Any = slice(None)
    edges = np.arange(graph.num_edges, dtype=Index)
    if nodes >= RENUMBERED_NODES and (ends[1] - ends[0]).sum() > graph.num_edges * nodes / 8:
        inward = graph.banded_order()
        outward = np.argsort(inward)
        ends = np.sort(outward[ends], axis=0)
        edges = np.argsort(ends[0], kind="stable").astype(Index)
        ends = ends[:, edges]
    tail, tip = np.ascontiguousarray(ends, dtype=Index)
    start = np.zeros(nodes + 1, dtype=Index)
    start[1:] = np.bincount(ends.ravel(), minlength=nodes).cumsum()
    head, mate, edge = np.empty((3, ends.size), dtype=Index)
    arcs = Arcs(start, head, mate, np.empty_like(tail), tail)
    _link(arcs, tip, start.copy())
    edge[arcs.forward] = edge[mate[arcs.forward]] = edges
    return Layout(arcs, inward, outward, edge, graph.weight[edge])


@kernel
def _link(arcs: Arcs, tip: np.ndarray, free: np.ndarray) -> None:
    for edge in range(len(tip)):
        u, v = arcs.tail[edge], tip[edge]
        there, back = free[u], free[v]
        free[u] += 1
        free[v] += 1
        arcs.head[there], arcs.head[back] = v, u
        arcs.mate[there], arcs.mate[back] = back, there
        arcs.forward[edge] = there


@leaf
def label_groups(
    arcs: Arcs, value: np.ndarray, lam: float, weight: np.ndarray, label: np.ndarray
) -> int:
    """Number the sets of equal value that penalised edges connect, and return how many."""
    for node in range(len(label)):
        label[node] = node
    for edge in range(len(arcs.tail) if lam > 0 else 0):
        arc = arcs.forward[edge]
        u, v = arcs.tail[edge], arcs.head[arc]
        if value[u] == value[v] and weight_at(weight, arc) > 0:
            u, v = find(label, u), find(label, v)
            label[max(u, v)] = min(u, v)
    count = 0
    for node in range(len(label)):  # A parent precedes its children, so it is already numbered.
        if label[node] == node:
            label[node] = count
            count += 1
        else:
            label[node] = label[label[node]]
    return count

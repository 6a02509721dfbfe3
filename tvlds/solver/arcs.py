"""The graph as the kernels read it, and the small combinatorial tools they share."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.solver.runtime import inner, kernel, leaf

# Unsigned, so that numba emits no test for negative indices.
Index = np.uint32


class Arcs(NamedTuple):
    """Every edge as two opposite arcs, sorted by tail.

    Attributes:
        start: node l's arcs are start[l] to start[l + 1], [nodes + 1]
        head: the node an arc points to, [arcs]
        mate: the opposite arc, [arcs]
        forward: each edge's arc from its first end to its second, [edges]
        first, second: each edge's ends, [edges]
    """

    start: np.ndarray
    head: np.ndarray
    mate: np.ndarray
    forward: np.ndarray
    first: np.ndarray
    second: np.ndarray

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Copy values on edges, [..., edges], to both arcs of each, [..., arcs]."""
        result = np.empty((*values.shape[:-1], len(self.head)))
        result[..., self.forward] = result[..., self.mate[self.forward]] = values
        return result


_BUILT: WeakKeyDictionary[Graph, Arcs] = WeakKeyDictionary()


def arcs_of(graph: Graph) -> Arcs:
    if graph in _BUILT:
        return _BUILT[graph]
    if max(graph.num_nodes, 2 * graph.num_edges) >= 2**31:
        raise InputError("The solver takes fewer than 2³¹ nodes and 2³⁰ edges.")
    first, second = np.ascontiguousarray(graph.edges, dtype=Index)
    start = np.zeros(graph.num_nodes + 1, dtype=Index)
    start[1:] = np.bincount(graph.edges.ravel(), minlength=graph.num_nodes).cumsum()
    head, mate = np.empty((2, 2 * graph.num_edges), dtype=Index)
    arcs = Arcs(start, head, mate, np.empty_like(first), first, second)
    _link(arcs, start.copy())
    _BUILT[graph] = arcs
    return arcs


@kernel
def _link(arcs: Arcs, free: np.ndarray) -> None:
    for edge in range(len(arcs.first)):
        u, v = arcs.first[edge], arcs.second[edge]
        there, back = free[u], free[v]
        free[u] += 1
        free[v] += 1
        arcs.head[there], arcs.head[back] = v, u
        arcs.mate[there], arcs.mate[back] = back, there
        arcs.forward[edge] = there


@inner
def indices(count: int) -> np.ndarray:
    """Uninitialised indices. One shared allocator compiles faster than many np.empty calls."""
    return np.empty(count, Index)


@inner
def zeros(count: int) -> np.ndarray:
    result = np.empty(count)
    for i in range(count):
        result[i] = 0.0
    return result


@leaf
def find(parent: np.ndarray, item: int) -> int:
    """The root of `item` in a union-find forest, with path halving."""
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item


@inner
def sort_by_key(keys: np.ndarray, count: int, kinds: int) -> tuple[np.ndarray, np.ndarray]:
    """Stable counting sort of keys[:count]: key k's items are order[start[k]:start[k + 1]]."""
    start, order = indices(kinds + 2), indices(count)
    for key in range(kinds + 2):
        start[key] = 0
    for item in range(count):
        start[keys[item] + 2] += 1
    for key in range(kinds):
        start[key + 2] += start[key + 1]
    for item in range(count):
        order[start[keys[item] + 1]] = item
        start[keys[item] + 1] += 1
    return start, order


@leaf
def label_groups(
    arcs: Arcs, value: np.ndarray, lam: float, weight: np.ndarray, label: np.ndarray
) -> int:
    """Number the sets of equal value that penalised edges connect, and return how many."""
    for node in range(len(label)):
        label[node] = node
    for edge in range(len(arcs.first) if lam > 0 else 0):
        u, v = arcs.first[edge], arcs.second[edge]
        if value[u] == value[v] and weight[arcs.forward[edge]] > 0:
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

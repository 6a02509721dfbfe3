"""Maximum flow within a group whose flows are nearly right, in about one pass over its nodes.

The nodes are taken from the leaves to the root, and each passes its excess to any node that is
still to come: to its parent if there is room, or else along a short detour. Where no way is left,
the nodes that it can reach lie beyond a minimum cut, and leave the group.
"""

from typing import NamedTuple

import numpy as np

from tvlds.solver.flow import Network, Scratch, minimum_cut
from tvlds.solver.mending.groups import END, NUM_LOOSE, TIE, Groups, drop_loose, loosen
from tvlds.solver.runtime import leaf
from tvlds.solver.tools import Index

# Detours may read this many arcs for each node of a group, before push-relabel takes over.
READS_PER_NODE = 25
LAST_MARK, READS_LEFT = range(2)


class Search(NamedTuple):
    """Work arrays of the breadth-first searches, [nodes + 1].

    Attributes:
        routed, seen: the marks of the last pass and of the last search that reached a node
        via: the arc by which that search reached it
        counts: the last mark used, and the arcs that the present group may still read
    """

    routed: np.ndarray
    seen: np.ndarray
    queue: np.ndarray
    via: np.ndarray
    counts: np.ndarray


def new_search(nodes: int) -> Search:
    marks, lists = np.zeros((2, nodes + 1), np.int64), np.empty((2, nodes + 1), Index)
    return Search._make((*marks, *lists, np.zeros(2, np.int64)))


@leaf
def route(
    network: Network, groups: Groups, search: Search, scratch: Scratch, stop: np.ndarray
) -> None:
    """Route every dirty group. One that loses nodes stays dirty, as its value has changed."""
    head, mate, flow = network.arcs.head, network.arcs.mate, network.flow
    label, supply, counts = groups.label, groups.supply, search.counts
    counts[LAST_MARK] += 1
    mark = counts[LAST_MARK]
    for index in range(len(label) - 1):
        root = Index(index)
        if not groups.dirty[root]:
            continue
        value, node, num_loose = groups.value[root], groups.first[root], groups.counts[NUM_LOOSE]
        counts[READS_LEFT] = READS_PER_NODE * (groups.size[root] + 8)
        while node != root:
            search.routed[node], arc = mark, groups.link[node]
            parent, excess = head[mate[arc]], supply[node] - groups.mass[node] * value
            wanted = flow[arc] - excess
            ahead = (head[arc] == node) & (label[parent] == root) & (search.routed[parent] != mark)
            if ahead & (abs(wanted) < network.lam * network.weight[arc]):
                flow[arc], flow[mate[arc]] = wanted, -wanted
                supply[node] -= excess
                supply[parent] += excess
            else:
                _detour(network, groups, search, node, excess)
                if counts[READS_LEFT] < 0:
                    _cut(network, groups, root, search.queue, scratch, stop)
                    break
            node = groups.after[node]
        groups.dirty[root] = groups.counts[NUM_LOOSE] > num_loose and label[root] == root
        if groups.dirty[root]:
            drop_loose(groups, root)


@leaf
def _detour(network: Network, groups: Groups, search: Search, node: int, excess: float) -> None:
    """Send `excess` along shortest paths to nodes still to come, or loosen all that it reaches."""
    start, head, label = network.arcs.start, network.arcs.head, groups.label
    root, mark, queue, counts = label[node], search.routed[node], search.queue, search.counts
    sign, left = 2.0 * (excess > 0) - 1.0, abs(excess)
    blocked, found = True, 0
    while left > 0 and blocked:
        if counts[READS_LEFT] < 0:
            return
        counts[LAST_MARK] += 1
        visit = counts[LAST_MARK]
        queue[0], search.seen[node], done, found, blocked = node, visit, 0, 1, False
        while done < found and left > 0 and not blocked:
            tail = queue[Index(done)]
            done += 1
            counts[READS_LEFT] -= np.int64(start[tail + 1] - start[tail])
            for arc in range(start[tail], start[tail + 1]):
                other = head[arc]
                room = network.lam * network.weight[arc] - sign * network.flow[arc]
                fresh = (label[other] == root) & (search.seen[other] != visit)
                if not fresh & (room > 0):
                    continue
                search.via[other] = arc
                if search.routed[other] == mark:
                    search.seen[other], queue[Index(found)] = visit, other
                    found += 1
                    continue
                sent = _augment(network, search.via, node, other, sign, left)
                groups.supply[node] -= sign * sent
                groups.supply[other] += sign * sent
                left, blocked = left - sent, sent < room
                if blocked or left <= 0:
                    break
    if left > 4 * TIE * (groups.total_mass[root] * abs(groups.value[root]) + abs(excess)):
        loosen(network, groups, queue[:found], excess > 0)


@leaf
def _augment(
    network: Network, via: np.ndarray, origin: int, end: int, sign: float, most: float
) -> float:
    """Send as much as fits, up to `most`, along the path from `origin` to `end`."""
    head, mate, flow = network.arcs.head, network.arcs.mate, network.flow
    sent, node = most, end
    while node != origin:
        arc = via[node]
        sent = min(sent, network.lam * network.weight[arc] - sign * flow[arc])
        node = head[mate[arc]]
    node = end
    while node != origin:
        arc = via[node]
        capacity, along = network.lam * network.weight[arc], sign * flow[arc]
        flow[arc] = sign * (capacity if sent >= capacity - along else min(along + sent, capacity))
        flow[mate[arc]], node = -flow[arc], head[mate[arc]]
    return sent


@leaf
def _cut(
    network: Network,
    groups: Groups,
    root: int,
    members: np.ndarray,
    scratch: Scratch,
    stop: np.ndarray,
) -> None:
    """Route a group by push-relabel, which is faster where much must travel far."""
    node, count, value = groups.first[root], 0, groups.value[root]
    while node != END:
        members[count] = node
        count += groups.label[node] == root
        network.excess[node] = groups.supply[node] - groups.mass[node] * value
        node = groups.after[node]
    parts = minimum_cut(network, members[:count], scratch, stop)
    begin = Index(0)
    for end in scratch.spare[:parts]:
        left = 0.0
        for node in members[begin:end]:
            groups.supply[node] = network.excess[node] + groups.mass[node] * value
            left += network.excess[node]
        if parts > 1:
            loosen(network, groups, members[begin:end], left > 0)
        begin = end

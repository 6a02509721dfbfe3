"""The groups of nodes that share a value: forming, merging and leaving them."""

from typing import NamedTuple

import numpy as np

from tvlds.solver.flow import Network
from tvlds.solver.runtime import leaf
from tvlds.solver.tools import Index

END = Index(2**32 - 1)  # of a linked list
# Labels from here on mark loose nodes, which await a group. This one is for the start of a solve;
# those above it name the group that a node has left, and the side of the cut.
LOOSE = Index(2**31)
TIE = 1e-14  # Values this close, relatively, differ only by rounding.
NUM_LOOSE, NUM_CUTS = range(2)


class Groups(NamedTuple):
    """A partition of the nodes. A group is named by its root, whose entries hold its totals.

    Node arrays have one spare entry, so that a loop can write before it knows whether to advance.

    Attributes:
        mass, supply: of a node
        total_mass, value, size: of a group
        dirty: whether a group must be routed
        label: a node's group
        first, after: a group's nodes as a linked list, from the leaves to the root
        link: the arc that points from a node's parent to it
        loose: the nodes without a group
        upstream, downstream: the ends of the cut edges, those between two groups
        counts: the numbers of loose nodes and of cut edges
    """

    mass: np.ndarray
    supply: np.ndarray
    total_mass: np.ndarray
    value: np.ndarray
    size: np.ndarray
    dirty: np.ndarray
    label: np.ndarray
    first: np.ndarray
    after: np.ndarray
    link: np.ndarray
    loose: np.ndarray
    upstream: np.ndarray
    downstream: np.ndarray
    counts: np.ndarray


def new_groups(nodes: int, edges: int) -> Groups:
    by_node = *np.empty((4, nodes + 1)), *np.empty((7, nodes + 1), Index)
    return Groups._make((*by_node, *np.empty((2, edges + 1), Index), np.zeros(2, np.int64)))


@leaf
def collect(network: Network, groups: Groups, queue: np.ndarray, via: np.ndarray) -> None:
    """Group the loose nodes breadth first: along unsaturated edges, or all of one side of a cut."""
    start, head, label = network.arcs.start, network.arcs.head, groups.label
    for root in groups.loose[: groups.counts[NUM_LOOSE]]:
        tag = label[root]
        if tag < LOOSE:
            continue
        lam = network.lam if tag == LOOSE else 2 * network.lam
        label[root], queue[0], via[0] = root, root, 0
        done, found, previous, mass, supply = 0, 1, END, 0.0, 0.0
        while done < found:
            node = queue[Index(done)]
            groups.link[node], groups.after[node], previous = via[Index(done)], previous, node
            mass, supply, done = mass + groups.mass[node], supply + groups.supply[node], done + 1
            for arc in range(start[node], start[node + 1]):
                other = head[arc]
                free = abs(network.flow[arc]) < lam * network.weight[arc]
                joins = free & (label[other] == tag)
                label[other] -= joins * (tag - root)
                queue[Index(found)], via[Index(found)] = other, arc
                found += joins
        groups.first[root], groups.size[root], groups.dirty[root] = previous, found, found > 1
        groups.total_mass[root], groups.value[root] = mass, supply / mass
    groups.counts[NUM_LOOSE] = 0


@leaf
def merge(groups: Groups, allowed: bool) -> bool:
    """Drop the cut edges that lie inside a group and, if `allowed`, merge at those flowing uphill.

    Returns whether any groups merged. The list is exact only after a call that returns False.
    """
    label, value, total_mass = groups.label, groups.value, groups.total_mass
    merged, kept = False, 0
    for place in range(groups.counts[NUM_CUTS]):
        u, v = groups.upstream[place], groups.downstream[place]
        large, small = label[u], label[v]
        groups.upstream[Index(kept)], groups.downstream[Index(kept)] = u, v
        kept += large != small
        fall = value[large] - value[small] - TIE * abs(value[large])
        if np.int64((fall < 0) & allowed) <= np.int64(large == small):  # One branch, seldom taken.
            continue
        if groups.size[large] < groups.size[small]:
            large, small = small, large
        node = groups.first[small]
        while node != END:
            label[node], node = large, groups.after[node]
        groups.after[small], groups.first[large] = groups.first[large], groups.first[small]
        groups.size[large] += groups.size[small]
        supply = value[large] * total_mass[large] + value[small] * total_mass[small]
        total_mass[large] += total_mass[small]
        value[large] = supply / total_mass[large]
        groups.dirty[large], groups.dirty[small], merged = True, False, True
    groups.counts[NUM_CUTS] = kept
    return merged


@leaf
def loosen(network: Network, groups: Groups, nodes: np.ndarray, above: bool) -> None:
    """Take one side of a minimum cut out of its group, and list the edges that this cuts."""
    start, head, label, counts = network.arcs.start, network.arcs.head, groups.label, groups.counts
    root = label[nodes[0]]
    for node in nodes:
        label[node], groups.loose[counts[NUM_LOOSE]] = LOOSE + 1 + 2 * root + above, node
        counts[NUM_LOOSE] += 1
    for node in nodes:
        for arc in range(start[node], start[node + 1]):
            other, flow = head[arc], network.flow[arc]
            groups.upstream[counts[NUM_CUTS]] = node if flow > 0 else other
            groups.downstream[counts[NUM_CUTS]] = other if flow > 0 else node
            counts[NUM_CUTS] += (label[other] == root) & (flow != 0)


@leaf
def drop_loose(groups: Groups, root: int) -> None:
    """Unlink the loose nodes from a group that keeps its root, and sum what is left."""
    spare = Index(len(groups.after) - 1)
    node, last, size, mass, supply = groups.first[root], spare, 0, 0.0, 0.0
    while node != END:
        if groups.label[node] == root:
            groups.after[last], last = node, node
            size, mass, supply = size + 1, mass + groups.mass[node], supply + groups.supply[node]
        node = groups.after[node]
    groups.first[root], groups.size[root] = groups.after[spare], size
    groups.total_mass[root], groups.value[root] = mass, supply / mass

"""Route small excesses over a spanning forest, which costs far less than a maximum flow.

The forest uses edges with room to spare in both directions. It is stored as an order of the nodes,
parents first, and each node's arc to its parent, its link. Both are kept between calls, so that
only the branches that broke are searched again.
"""

import numpy as np

from tvlds.solver.flow import ABOVE, BELOW, OUTSIDE, UNSEEN, Network, Scratch, separate
from tvlds.solver.runtime import leaf
from tvlds.solver.tools import Index, weight_at

ROOT = Index(2**32 - 1)  # The link of a node without a parent.
PLACED = Index(0)  # The mark in `depth` of a node that is in the forest.
# An edge with this share of its capacity to spare may always join the forest.
AMPLE = 0.02


@leaf
def grow_forest(
    network: Network, nodes: np.ndarray, link: np.ndarray, room: float, scratch: Scratch
) -> int:
    """Span `nodes` with edges that have `room`. Return the size of the largest tree.

    `nodes` is reordered, with that tree first, and all are left marked PLACED.
    """
    head, depth, queue, count = network.arcs.head, scratch.depth, scratch.queue, len(nodes)
    for node in nodes:
        depth[node] = UNSEEN
    root = nodes[count // 2]  # It probably lies in the largest of the old trees.
    while link[root] != ROOT and depth[head[link[root]]] == UNSEEN:
        root = head[link[root]]
    depth[root], queue[0], link[root] = PLACED, root, ROOT
    done, found, missed, first = np.int64(0), np.int64(1), 0, 0
    while nodes[first] != root:
        first += 1
    for node in nodes[first + 1 :]:
        arc = link[node]
        if arc == ROOT or not (depth[head[arc]] == PLACED and _has_room(network, arc, room)):
            arc = _arc_to_forest(network, node, room, depth)
        if arc != ROOT:
            depth[node], queue[Index(found)], link[node] = PLACED, node, arc
            found += 1
        else:
            missed += 1
            if missed > found // 4 + 8:  # Too little of the old tree is left.
                break
    else:
        done = found
        for node in nodes[: count * (found < count)]:
            arc = _arc_to_forest(network, node, room, depth) if depth[node] == UNSEEN else ROOT
            if arc != ROOT:
                depth[node], queue[Index(found)], link[node] = PLACED, node, arc
                found += 1

    begin = largest = largest_begin = next_root = 0
    while True:
        found = _spread(network, link, room, done, found, count, scratch)
        if found - begin > largest:
            largest, largest_begin = found - begin, begin
        if found == count:
            break
        while depth[nodes[Index(next_root)]] != UNSEEN:
            next_root += 1
        root = nodes[Index(next_root)]
        depth[root], queue[Index(found)], link[root] = PLACED, root, ROOT
        begin = done = found
        found += 1
    for place in range(count):
        source = place + largest_begin
        nodes[place] = queue[Index(source - count * (source >= count))]
    return largest


@leaf
def _has_room(network: Network, arc: int, room: float) -> bool:
    capacity = network.lam * weight_at(network.weight, arc)
    return capacity - abs(network.flow[arc]) > min(room, AMPLE * capacity)


@leaf
def _arc_to_forest(network: Network, node: int, room: float, depth: np.ndarray) -> np.uint32:
    for arc in range(network.arcs.start[node], network.arcs.start[node + 1]):
        if depth[network.arcs.head[arc]] == PLACED and _has_room(network, Index(arc), room):
            return Index(arc)
    return ROOT


@leaf
def _spread(
    network: Network,
    link: np.ndarray,
    room: float,
    done: int,
    found: int,
    count: int,
    scratch: Scratch,
) -> int:
    """Extend the tree breadth first from queue[done:found]. Return the queue's new length."""
    start, head, mate, _, _ = network.arcs
    depth, queue, via, _ = scratch
    known = found
    while done < found < count:
        node = queue[Index(done)]
        done += 1
        for arc in range(start[node], start[node + 1]):
            other = head[arc]
            joins = (depth[other] == UNSEEN) & _has_room(network, Index(arc), room)
            depth[other] -= joins * UNSEEN
            queue[Index(found)], via[Index(found)] = other, arc
            found += joins
    for place in range(known, found):
        link[queue[Index(place)]] = mate[via[Index(place)]]
    return found


@leaf
def sweep(network: Network, nodes: np.ndarray, link: np.ndarray) -> int:
    """Pass excess from the leaves to the roots. Return how many links could not carry it all."""
    (_, head, mate, _, _), lam, weight, flow, excess = network
    clipped = 0
    for place in range(len(nodes) - 1, -1, -1):
        node = nodes[Index(place)]
        arc, wanted = link[node], excess[node]
        if arc != ROOT:
            capacity, carried = lam * weight_at(weight, arc), flow[arc]
            sent = min(max(wanted, -capacity - carried), capacity - carried)
            flow[arc], flow[mate[arc]] = carried + sent, -carried - sent
            excess[node] = wanted - sent
            excess[head[arc]] += sent
            clipped += sent != wanted
    return clipped


@leaf
def drain(network: Network, nodes: np.ndarray, budget: int, scratch: Scratch) -> int:
    """Move the excess of `nodes` into the main tree, by augmenting paths.

    A set that excess cannot leave is marked ABOVE, or BELOW for a deficit. Returns the number of
    such sets, or -1 once the searches have read `budget` arcs.
    """
    (start, head, mate, _, _), lam, weight, flow, excess = network
    depth, queue, via, _ = scratch
    for node in nodes:
        depth[node] = UNSEEN
    search = closed = 0
    for source in nodes:
        while excess[source] != 0 and depth[source] <= UNSEEN:
            search += 1
            sign, end, done, found = np.copysign(1.0, excess[source]), source, 0, 1
            depth[source], queue[0] = search, source
            while done < found and end == source:
                node = queue[Index(done)]
                done += 1
                budget -= int(np.int64(start[node + 1] - start[node]))
                for arc in range(start[node], start[node + 1]):
                    other = head[arc]
                    room = lam * weight_at(weight, Index(arc)) - sign * flow[arc]
                    if depth[other] <= UNSEEN and depth[other] != search and room > 0:
                        via[other] = arc
                        if depth[other] == PLACED or sign * excess[other] < 0:
                            end = other
                            break
                        depth[other], queue[Index(found)] = search, other
                        found += 1
                if budget < 0:
                    return -1
            if end == source:
                closed += 1
                for node in queue[:found]:
                    depth[node] = ABOVE if sign > 0 else BELOW
                break
            sent, node = abs(excess[source]), end
            if depth[end] != PLACED:
                sent = min(sent, abs(excess[end]))
            while node != source:
                arc = via[node]
                sent = min(sent, lam * weight_at(weight, arc) - sign * flow[arc])
                node = head[mate[arc]]
            excess[source] -= sign * sent
            excess[end] += sign * sent
            while end != source:
                arc = via[end]
                capacity = lam * weight_at(weight, arc)
                full = sent >= capacity - sign * flow[arc]
                flow[arc] = sign * capacity if full else flow[arc] + sign * sent
                flow[mate[arc]], end = -flow[arc], head[mate[arc]]
    return closed


@leaf
def peel(network: Network, nodes: np.ndarray, scratch: Scratch) -> int:
    """After `drain` and a full `sweep`, cut off the marked sets that oppose the root's excess.

    Returns the parts as `minimum_cut` does. The last is the remainder, in its old order.
    """
    depth, count = scratch.depth, len(nodes)
    side, rest = BELOW if network.excess[nodes[0]] > 0 else ABOVE, count
    for place in range(count - 1, -1, -1):
        node = nodes[place]
        if depth[node] != side:
            rest -= 1
            depth[node], nodes[place], nodes[rest] = OUTSIDE, nodes[rest], node
    parts = separate(network.arcs, nodes[:rest], scratch)
    scratch.spare[parts] = count
    return parts + 1

"""Maximum flow inside one set of nodes.

Each node has an excess, which flow out of it lowers. Routing cancels as much positive against
negative excess as the capacities allow; what is left lies on the two sides of a minimum cut.

The searches write before they know whether to, and then advance by the outcome. That trades an
unpredictable branch for a store, and is why the work arrays have one spare entry.
"""

from typing import NamedTuple

import numpy as np

from tvlds.solver.arcs import Arcs
from tvlds.solver.runtime import inner, leaf
from tvlds.solver.tools import Index, indices, weight_at

# Marks in `depth`, above any true distance. Between calls every node is OUTSIDE.
UNSEEN, ABOVE, BELOW, OUTSIDE = (Index(2**31 + mark) for mark in range(4))


class Network(NamedTuple):
    """One coefficient's flows: flow[arc] = −flow[mate[arc]] lies within ±lam · weight[arc]."""

    arcs: Arcs
    lam: float
    weight: np.ndarray
    flow: np.ndarray
    excess: np.ndarray


class Scratch(NamedTuple):
    """Work arrays, each [nodes + 1]."""

    depth: np.ndarray
    queue: np.ndarray
    spare: np.ndarray
    cursor: np.ndarray  # Where a node's last push ended, so that a hub is not read again and again.


@inner
def new_scratch(nodes: int) -> Scratch:
    depth, cursor = indices(nodes + 1), indices(nodes + 1)
    for node in range(nodes + 1):
        depth[node], cursor[node] = OUTSIDE, 0
    return Scratch(depth, indices(nodes + 1), indices(nodes + 1), cursor)


@leaf
def minimum_cut(network: Network, nodes: np.ndarray, scratch: Scratch, stop: np.ndarray) -> int:
    """Route all that can be routed, and sort `nodes` into the connected parts of each side.

    Returns the number of parts; part i ends at scratch.spare[i].

    This is push-relabel in waves of alternating sign: excess is pushed towards deficits, then
    deficits towards excess. Each wave starts from exact distances, and the nodes that it cannot
    reach have found their side and drop out.
    """
    count, sign = len(nodes), 1.0
    for place in range(count):
        scratch.spare[place], scratch.cursor[nodes[place]] = nodes[place], 0
    while count > 0:
        count = _measure_distances(network, sign, count, scratch, stop)
        _push(network, sign, count, scratch)
        sign = -sign
    return separate(network.arcs, nodes, scratch)


@leaf
def _measure_distances(
    network: Network, sign: float, count: int, scratch: Scratch, stop: np.ndarray
) -> int:
    """Search back from the sinks through the `count` nodes in `spare`; keep those reached."""
    (start, head, _, _, _), lam, weight, flow, excess = network
    depth, queue, alive, _ = scratch
    found = sources = done = 0
    for node in alive[:count]:
        is_sink = sign * excess[node] < 0
        depth[node] = UNSEEN * (not is_sink)
        queue[Index(found)] = node
        found += is_sink
        sources += sign * excess[node] > 0
    if sources == 0 or stop[0]:
        for node in alive[:count]:
            depth[node] = BELOW if sign > 0 else ABOVE
        return 0
    while done < found < count:
        node = queue[Index(done)]
        done += 1
        change = UNSEEN - depth[node] - 1
        for arc in range(start[node], start[node + 1]):
            other = head[arc]
            joins = (depth[other] == UNSEEN) & (
                lam * weight_at(weight, Index(arc)) + sign * flow[arc] > 0
            )
            depth[other] -= joins * change
            queue[Index(found)] = other
            found += joins
    for node in alive[: count if found < count else 0]:
        if depth[node] == UNSEEN:
            depth[node] = ABOVE if sign > 0 else BELOW
    for place in range(found):
        alive[place] = queue[place]
    return found


@leaf
def _push(network: Network, sign: float, count: int, scratch: Scratch) -> None:
    """Push farthest first, so that excess gathers on its way, and then first in, first out."""
    (start, head, mate, _, _), lam, weight, flow, excess = network
    depth, queue, alive, cursor = scratch
    front = waiting = 0
    for place in range(count - 1, -1, -1):
        queue[waiting] = alive[place]
        waiting += sign * excess[alive[place]] > 0
    back, budget = waiting, 2 * count  # Arcs read to relabel, before a new wave is cheaper.
    while waiting > 0:
        node = queue[front]
        front = front + 1 if front < count else 0
        waiting -= 1
        left, degree = sign * excess[node], start[node + 1] - start[node]
        while True:
            lowest, here, first = UNSEEN, depth[node], start[node] + cursor[node]
            for turn in range(first, first + degree):
                arc = turn if turn < start[node + 1] else turn - degree
                other, capacity = head[arc], lam * weight_at(weight, Index(arc))
                room = capacity - sign * flow[arc]
                there = depth[other] | UNSEEN * (room <= 0)
                if there >= here:
                    lowest = min(lowest, there)
                    continue
                sent = min(left, room)
                flow[arc] = sign * capacity if sent == room else flow[arc] + sign * sent
                flow[mate[arc]] = -flow[arc]
                before = sign * excess[other]
                excess[other] += sign * sent
                queue[back] = other
                woken = (before <= 0) & (before + sent > 0)
                back = back + woken if back + woken <= count else 0
                waiting += woken
                left -= sent
                if left <= 0:
                    cursor[node] = arc - start[node]
                    break
            if left <= 0 or lowest >= count or budget <= 0:
                break
            budget -= int(np.int64(degree))
            depth[node] = lowest + 1
        excess[node] = sign * left


@leaf
def separate(arcs: Arcs, nodes: np.ndarray, scratch: Scratch) -> int:
    """Sort `nodes` into the connected sets of equal mark, and reset the marks."""
    depth, queue, ends, _ = scratch
    parts = done = found = 0
    for root in nodes:
        side = depth[root]
        if side == OUTSIDE:
            continue
        depth[root], queue[found] = OUTSIDE, root
        found += 1
        while done < found < len(nodes):
            node = queue[Index(done)]
            done += 1
            for arc in range(arcs.start[node], arcs.start[node + 1]):
                other = arcs.head[arc]
                joins = depth[other] == side
                depth[other] += joins * (OUTSIDE - side)
                queue[Index(found)] = other
                found += joins
        ends[parts] = found
        parts += 1
    for place in range(found):
        nodes[place] = queue[place]
    return parts

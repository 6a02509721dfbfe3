"""Maximum flow inside one set of nodes.

flow[arc] = −flow[mate[arc]] lies within ±lam · weight[arc]. Each node has an excess, which
flow out of it lowers. Routing cancels as much positive against negative excess as the capacities
allow; what is left lies on the two sides of a minimum cut.
"""

from typing import NamedTuple

import numpy as np

from tvlds.solver.arcs import Arcs, Index, indices
from tvlds.solver.runtime import inner, leaf

# Marks in `depth`, above any true distance. Between calls every node is OUTSIDE.
UNSEEN, ABOVE, BELOW, OUTSIDE = (Index(2**31 + mark) for mark in range(4))


class Scratch(NamedTuple):
    """Work arrays, each [nodes + 1]."""

    depth: np.ndarray
    queue: np.ndarray
    alive: np.ndarray
    link: np.ndarray


@inner
def new_scratch(nodes: int) -> Scratch:
    depth = indices(nodes + 1)
    for node in range(nodes + 1):
        depth[node] = OUTSIDE
    return Scratch(depth, indices(nodes + 1), indices(nodes + 1), indices(nodes + 1))


@leaf
def route_on_forest(
    arcs: Arcs,
    lam: float,
    weight: np.ndarray,
    flow: np.ndarray,
    excess: np.ndarray,
    nodes: np.ndarray,
    room: float,
    scratch: Scratch,
) -> None:
    """Sweep excess to the roots of a forest of edges with `room` to spare in both directions.

    One pass settles a set whose flows need only a small correction.
    """
    start, head, mate = arcs.start, arcs.head, arcs.mate
    depth, queue, link = scratch.depth, scratch.queue, scratch.link
    for node in nodes:
        depth[node] = UNSEEN
    for root in nodes:
        if depth[root] != UNSEEN:
            continue
        depth[root], queue[0] = OUTSIDE, root
        done, found = 0, 1
        while done < found:
            node = queue[done]
            done += 1
            for arc in range(start[node], start[node + 1]):
                other = head[arc]
                if depth[other] == UNSEEN:
                    capacity = lam * weight[arc]
                    if capacity - abs(flow[arc]) > min(room, 0.25 * capacity):
                        depth[other], queue[found], link[found] = OUTSIDE, other, arc
                        found += 1
        for place in range(found - 1, 0, -1):
            node, arc = queue[place], link[place]
            capacity = lam * weight[arc]
            sent = min(max(excess[node], flow[arc] - capacity), flow[arc] + capacity)
            flow[arc] -= sent
            flow[mate[arc]] = -flow[arc]
            excess[node] -= sent
            excess[head[mate[arc]]] += sent


@leaf
def minimum_cut(
    arcs: Arcs,
    lam: float,
    weight: np.ndarray,
    flow: np.ndarray,
    excess: np.ndarray,
    nodes: np.ndarray,
    scratch: Scratch,
    stop: np.ndarray,
) -> None:
    """Route all that can be routed, and mark each node ABOVE or BELOW the cut in `depth`.

    This is push-relabel in waves of alternating direction: excess is pushed towards deficits,
    then deficits towards excess. Each wave starts from exact distances, and the nodes that it
    cannot reach have found their side and drop out.
    """
    start, head, mate = arcs.start, arcs.head, arcs.mate
    depth, queue, alive = scratch.depth, scratch.queue, scratch.alive
    count = len(nodes)
    for place in range(count):
        alive[place] = nodes[place]
    sign = -1.0
    while count > 0:
        sign = -sign
        found = sources = 0
        for place in range(count):
            node = alive[place]
            is_sink = sign * excess[node] < 0
            depth[node] = 0 if is_sink else UNSEEN
            queue[found] = node
            found += is_sink
            sources += sign * excess[node] > 0
        if sources == 0 or stop[0]:
            for place in range(count):
                depth[alive[place]] = BELOW if sign > 0 else ABOVE
            return

        done = 0
        while done < found < count:
            node = queue[done]
            done += 1
            further = depth[node] + 1
            for arc in range(start[node], start[node + 1]):
                other = head[arc]
                if depth[other] == UNSEEN and lam * weight[arc] + sign * flow[arc] > 0:
                    depth[other], queue[found] = further, other
                    found += 1
        if found < count:
            for place in range(count):
                if depth[alive[place]] == UNSEEN:
                    depth[alive[place]] = ABOVE if sign > 0 else BELOW
        count = found
        for place in range(count):
            alive[place] = queue[place]

        # Farthest first, so that excess gathers on its way; then first in, first out.
        front, waiting, relabels = 0, 0, RELABELS * count
        for place in range(count - 1, -1, -1):
            queue[waiting] = alive[place]
            waiting += sign * excess[alive[place]] > 0
        back = waiting
        while waiting > 0:
            node = queue[front]
            front = front + 1 if front < count else 0
            waiting -= 1
            left = sign * excess[node]
            while True:
                lowest = UNSEEN
                here = depth[node]
                for arc in range(start[node], start[node + 1]):
                    other = head[arc]
                    if depth[other] >= lowest:
                        continue
                    capacity = lam * weight[arc]
                    room = capacity - sign * flow[arc]
                    if room <= 0:
                        continue
                    if depth[other] >= here:
                        lowest = depth[other]
                        continue
                    sent = min(left, room)
                    flow[arc] = sign * capacity if sent == room else flow[arc] + sign * sent
                    flow[mate[arc]] = -flow[arc]
                    before = sign * excess[other]
                    excess[other] += sign * sent
                    if before <= 0 < before + sent:
                        queue[back] = other
                        back = back + 1 if back < count else 0
                        waiting += 1
                    left -= sent
                    if left <= 0:
                        break
                if left <= 0 or lowest >= count or relabels <= 0:
                    break
                relabels -= 1
                depth[node] = lowest + 1
            excess[node] = sign * left


import os
RELABELS = float(os.environ.get("RELABELS", 1))

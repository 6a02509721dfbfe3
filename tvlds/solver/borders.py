"""The edges between groups, and which of them a step puts out of order."""

from typing import NamedTuple

import numpy as np

from tvlds.solver.arcs import Arcs
from tvlds.solver.runtime import inner, leaf
from tvlds.solver.system import System
from tvlds.solver.tools import indices, zeros

# Values this close, relative to their size, have met.
TOUCHING = 1e-15
# A group this many times heavier than another hardly moves when the two merge.
HEAVY = 16.0


class Borders(NamedTuple):
    """`upper` lies above `lower`, and each pulls the other by `pull`."""

    upper: np.ndarray
    lower: np.ndarray
    pull: np.ndarray


@inner
def list_borders(arcs: Arcs, flow: np.ndarray, label: np.ndarray, offset: np.ndarray) -> Borders:
    most = len(label) * len(arcs.tail) + 1
    upper, lower, pull = indices(most), indices(most), np.empty(most)
    count = 0
    for j in range(len(label)):
        for edge in range(len(arcs.tail) if offset[j + 1] > offset[j] + 1 else 0):
            arc = arcs.forward[edge]
            a, b = offset[j] + label[j, arcs.tail[edge]], offset[j] + label[j, arcs.head[arc]]
            carried, at = flow[j, arc], np.uint64(count)
            upper[at] = b ^ (a ^ b) * (carried > 0)
            lower[at] = a ^ b ^ upper[at]
            pull[at] = abs(carried)
            count += (a != b) & (carried != 0)
    return Borders(upper[:count], lower[:count], pull[:count])


@leaf
def find_crossings(
    value: np.ndarray,
    origin: np.ndarray,
    borders: Borders,
    count: int,
    crossed: np.ndarray,
    when: np.ndarray,
) -> int:
    """List the borders out of order, and the share of the way from `origin` where each closes."""
    upper, lower, _ = borders
    found = 0
    for border in range(count):
        crossed[np.uint64(found)] = border
        found += value[upper[border]] - value[lower[border]] <= TOUCHING * abs(value[upper[border]])
    for place in range(found):
        a, b = upper[crossed[place]], lower[crossed[place]]
        gap = origin[a] - origin[b]
        when[place] = gap / (gap + abs(value[b] - value[a])) if gap > 0 else 0.0
    return found


@inner
def advance_leaders(
    system: System,
    size: int,
    borders: Borders,
    crossed: np.ndarray,
    when: np.ndarray,
    moment: np.ndarray,
) -> None:
    """Move to moment 0 each crossing that is the first among the nodes of its lighter group.

    Earlier merges elsewhere are unlikely to avert it, so it need not wait for them.
    """
    members, diagonal, features = system.members, system.diagonal, np.uint64(system.features)
    own, nearby = zeros(size), zeros(size)  # The most of the way that is left after a crossing.
    for place in range(len(crossed)):
        a, b = borders.upper[crossed[place]], borders.lower[crossed[place]]
        own[a] = max(own[a], (1 - when[place]) * (diagonal[a] <= HEAVY * diagonal[b]))
        own[b] = max(own[b], (1 - when[place]) * (diagonal[b] <= HEAVY * diagonal[a]))
    for cell in range(np.uint64(len(members)) // features):
        left = 0.0
        for at in range(cell * features, cell * features + features):
            left = max(left, own[members[at]])
        for at in range(cell * features, cell * features + features):
            nearby[members[at]] = max(nearby[members[at]], left)
    for place in range(len(crossed)):
        a, b = borders.upper[crossed[place]], borders.lower[crossed[place]]
        if 1 - when[place] >= nearby[a if diagonal[a] < diagonal[b] else b]:
            moment[place] = 0

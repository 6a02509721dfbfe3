"""Minimise on the current groups, merging those that meet.

With the groups and the signs between them fixed, the objective is quadratic. Its minimiser may put
two neighbouring groups in the wrong order. Then they merge, or trade places if they would cross
even against their edge's reversed pull, and the system is solved again.
"""

from typing import NamedTuple

import numpy as np

from tvlds.solver.arcs import Arcs
from tvlds.solver.elimination import first_width
from tvlds.solver.linear import conjugate_gradients
from tvlds.solver.runtime import inner, leaf
from tvlds.solver.system import System, multiply
from tvlds.solver.tools import find, indices, sort_by_key

# Crossings are sorted into this many moments of the step, spaced evenly in log.
MOMENTS = 64
# Values this close, relative to their size, have met.
TOUCHING = 1e-15
NUDGE = 0.03
# Look for crossings each time the residual has fallen by this factor.
REDUCTION = 0.03
# Iterations per digit, and per unit of width, after which a wider preconditioner is cheaper.
PATIENCE = 5.0


class Borders(NamedTuple):
    """The edges between groups: `upper` lies above `lower`, and each pulls the other by `pull`."""

    upper: np.ndarray
    lower: np.ndarray
    pull: np.ndarray


class Step(NamedTuple):
    """What `minimise_on_groups` did.

    Attributes:
        group: the new group of each old one; there are `size`.
        width: that of the preconditioner it came to need.
        swapped: whether any groups traded places.
        promise: Σ residual² / diagonal at the start, the rate of steepest descent.
    """

    group: np.ndarray
    size: int
    width: int
    swapped: bool
    promise: float


@inner
def list_borders(arcs: Arcs, flow: np.ndarray, label: np.ndarray, offset: np.ndarray) -> Borders:
    most = len(label) * len(arcs.tail) + 1
    upper, lower, pull = indices(most), indices(most), np.empty(most)
    count = 0
    for j in range(len(label)):
        for edge in range(len(arcs.tail)):
            arc = arcs.forward[edge]
            a, b = offset[j] + label[j, arcs.tail[edge]], offset[j] + label[j, arcs.head[arc]]
            carried, at = flow[j, arc], np.uint64(count)
            upper[at] = b ^ (a ^ b) * (carried > 0)
            lower[at] = a ^ b ^ upper[at]
            pull[at] = abs(carried)
            count += (a != b) & (carried != 0)
    return Borders(upper[:count], lower[:count], pull[:count])


@inner
def minimise_on_groups(
    system: System, borders: Borders, width: int, boldness: float, tol: float, stop: np.ndarray
) -> Step:
    """Move system.value to a minimiser on which every border keeps its order.

    Args:
        width: where the preconditioner starts. It widens when iterations are slow.
        boldness: the share of crossings, earliest first, that merge between two solves of an
            ill-conditioned system. There one merge changes the course of the groups near it.
    """
    size, count = len(system.value), len(borders.pull)
    origin, current, parent = np.empty(size), indices(size), indices(size)
    # Groups that have just split coincide. A nudge downhill says which would meet again first.
    multiply(system, system.value, origin)
    promise = 0.0
    for group in range(size):
        residual = system.rhs[group] - origin[group]
        descent = residual / system.diagonal[group]
        promise += residual * descent * (abs(residual) > tol * system.unit[group])
        origin[group], current[group] = system.value[group] + NUDGE * descent, group
    crossed, moment = indices(count + 1), indices(count)
    narrowest = first_width(system.features)
    reduction, swapped = REDUCTION, False
    while not stop[0]:
        widest = width > 4 * narrowest
        patience = 100.0 + size if widest else PATIENCE * (1 + width)
        error, slow = conjugate_gradients(system, size, width, tol, reduction, patience, stop)
        if slow and not widest:
            width = max(3 * width, narrowest)
            continue
        crossings = _find_crossings(system.value, origin, borders, count, crossed, moment)
        if crossings == 0:
            if error <= tol or reduction == 0:
                break
            reduction = 0.0  # The groups seem to hold: now solve accurately.
            continue
        reduction = REDUCTION
        order = sort_by_key(moment, crossings, np.int64(MOMENTS))[1]
        last = moment[order[int(boldness * (crossings - 1)) if width else crossings - 1]]
        for group in range(size):
            parent[group] = group
        for place in order:
            if moment[place] <= last:
                swapped |= _resolve(system, origin, borders, crossed[place], parent, width == 0)
        size, count = _renumber(system, origin, borders, size, count, parent, current)
    return Step(current, size, width, swapped, promise)


@leaf
def _find_crossings(
    value: np.ndarray,
    origin: np.ndarray,
    borders: Borders,
    count: int,
    crossed: np.ndarray,
    moment: np.ndarray,
) -> int:
    """List the borders out of order, and when each closes on the way from `origin` to `value`."""
    upper, lower, _ = borders
    found = 0
    for border in range(count):
        crossed[np.uint64(found)] = border
        found += value[upper[border]] - value[lower[border]] <= TOUCHING * abs(value[upper[border]])
    for place in range(found):
        a, b = upper[crossed[place]], lower[crossed[place]]
        gap = origin[a] - origin[b]
        share = gap / (gap + abs(value[b] - value[a])) if gap > 0 else 0.0
        moment[place] = max(MOMENTS - 1 + 3 * np.log2(share), 0.0) if share > 0 else 0.0
    return found


@leaf
def _resolve(
    system: System,
    origin: np.ndarray,
    borders: Borders,
    border: int,
    parent: np.ndarray,
    swaps: bool,
) -> bool:
    """Merge or swap a border's groups, unless earlier merges have put them back in order.

    Returns whether they swapped. The diagonal predicts that only in a well-conditioned system.
    """
    _, _, _, extra, diagonal, rhs, unit, value = system
    a, b = find(parent, borders.upper[border]), find(parent, borders.lower[border])
    if a == b or value[a] - value[b] > TOUCHING * abs(value[a]):
        return False
    force = 2 * borders.pull[border]
    raised, lowered = value[a] + force / diagonal[a], value[b] - force / diagonal[b]
    if swaps and raised < lowered and origin[a] > origin[b]:  # The last test allows one swap only.
        value[a], value[b] = raised, lowered
        rhs[a] += force
        rhs[b] -= force
        borders.upper[border], borders.lower[border] = b, a
        return True
    a, b = min(a, b), max(a, b)
    parent[b] = a
    diagonal[a] += diagonal[b]
    value[a] += (value[b] - value[a]) * diagonal[b] / diagonal[a]
    origin[a] += (origin[b] - origin[a]) * diagonal[b] / diagonal[a]
    rhs[a] += rhs[b]
    extra[a] += extra[b]
    unit[a] += unit[b]
    return False


@leaf
def _renumber(
    system: System,
    origin: np.ndarray,
    borders: Borders,
    size: int,
    count: int,
    parent: np.ndarray,
    current: np.ndarray,
) -> tuple[int, int]:
    """Close the gaps that merges left. Return the numbers of groups and of borders."""
    _, _, members, extra, diagonal, rhs, unit, value = system
    upper, lower, pull = borders
    groups = kept = 0
    for old in range(size):  # A parent precedes its children; `parent` becomes the new number.
        if parent[old] == old:
            parent[old] = new = np.uint64(groups)
            value[new], origin[new], rhs[new] = value[old], origin[old], rhs[old]
            diagonal[new], extra[new], unit[new] = diagonal[old], extra[old], unit[old]
            groups += 1
        else:
            parent[old] = parent[parent[old]]
    for place in range(len(members)):
        members[place] = parent[members[place]]
    for group in range(len(current)):
        current[group] = parent[current[group]]
    for border in range(count):
        a, b, new = parent[upper[border]], parent[lower[border]], np.uint64(kept)
        upper[new], lower[new], pull[new] = a, b, pull[border]
        kept += a != b
    return groups, kept

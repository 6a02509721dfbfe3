"""Minimise on the current groups, merging those that meet.

With the groups and the signs between them fixed, the objective is quadratic. Its minimiser may put
two neighbouring groups in the wrong order. Then they merge, or trade places if they would cross
even against their edge's reversed pull, and the system is solved again.
"""

from typing import NamedTuple

import numpy as np

from tvlds.solver.borders import TOUCHING, Borders, advance_leaders, find_crossings
from tvlds.solver.elimination import first_width
from tvlds.solver.linear import conjugate_gradients
from tvlds.solver.runtime import inner, leaf
from tvlds.solver.system import System, multiply
from tvlds.solver.tools import find, indices, sort_by_key

# Crossings are sorted into this many moments of the step, spaced evenly in log.
MOMENTS = 64
# After this many rounds of merges the large groups have settled, and merges are local matters.
SETTLING = 2
NUDGE = 0.03
# Look for crossings each time the residual has fallen by this factor.
REDUCTION = 0.03
# Iterations per digit, and per unit of width, after which a wider preconditioner is cheaper.
PATIENCE = 5.0


class Step(NamedTuple):
    """What `minimise_on_groups` did.

    Attributes:
        group: the new group of each old one; there are `size`.
        width: that of the preconditioner it came to need.
        factors: how many linear solves used more than the diagonal.
        swapped: whether any groups traded places.
        promise: Σ residual² / diagonal at the start, the rate of steepest descent.
    """

    group: np.ndarray
    size: int
    width: int
    factors: int
    swapped: bool
    promise: float


@inner
def minimise_on_groups(
    system: System,
    borders: Borders,
    width: int,
    boldness: float,
    eager: bool,
    tol: float,
    stop: np.ndarray,
) -> Step:
    """Move system.value to a minimiser on which every border keeps its order.

    Args:
        width: where the preconditioner starts. It widens when iterations are slow.
        boldness: the share of crossings, earliest first, that merge between two solves of an
            ill-conditioned system. There one merge changes the course of the groups near it.
        eager: whether a crossing that is the first in its neighbourhood merges as well.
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
    crossed, when, moment = indices(count + 1), np.empty(count), indices(count)
    narrowest = first_width(system.features)
    reduction, swapped, turns, factors = REDUCTION, False, 0, 0
    while not stop[0]:
        widest = width > 4 * narrowest
        patience = 100.0 + size if widest else PATIENCE * (1 + width)
        if reduction == 0:  # No merges are pending, so a wider factor would serve only once.
            patience *= 3
        error, slow = conjugate_gradients(system, size, width, tol, reduction, patience, stop)
        factors += width > 0
        if slow and not widest:
            width = max(3 * width, narrowest)
            continue
        crossings = find_crossings(system.value, origin, borders, count, crossed, when)
        if crossings == 0:
            if error <= tol or reduction == 0:
                break
            reduction = 0.0  # The groups seem to hold: now solve accurately.
            continue
        reduction, turns = REDUCTION, turns + 1
        for place in range(crossings):
            moment[place] = (
                max(0.0, MOMENTS - 1 + 3 * np.log2(when[place])) if when[place] > 0 else 0
            )
        order = sort_by_key(moment, crossings, np.int64(MOMENTS))[1]
        last = moment[order[int(boldness * (crossings - 1)) if width else crossings - 1]]
        if eager and width and turns > SETTLING:
            advance_leaders(system, size, borders, crossed[:crossings], when, moment)
        for group in range(size):
            parent[group] = group
        for place in order:
            if moment[place] <= last:
                swapped |= _resolve(system, origin, borders, crossed[place], parent, width == 0)
        size, count = _renumber(system, origin, borders, size, count, parent, current)
    return Step(current, size, width, factors, swapped, promise)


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

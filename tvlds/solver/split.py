"""Split the groups of one coefficient along minimum cuts.

A node's excess is minus its gradient, less its outflow: the force that no edge carries yet.
A group can hold together if its flows can spread that force evenly, in the metric. If they
cannot, it parts at the minimum cut, and each part is tested in turn. The parts are the level sets
of the direction of steepest descent; for a diagonal Gram matrix, that is the exact solution.
"""

import numpy as np

from tvlds.solver.arcs import Arcs, indices, sort_by_key, zeros
from tvlds.solver.flow import OUTSIDE, Scratch, minimum_cut, new_scratch, route_on_forest
from tvlds.solver.runtime import inner, leaf
import os
FOREST = float(os.environ.get("FOREST", 1))


@inner
def split_groups(
    arcs: Arcs,
    lam: float,
    weight: np.ndarray,
    flow: np.ndarray,
    excess: np.ndarray,
    metric: np.ndarray,
    unit: np.ndarray,
    label: np.ndarray,
    groups: int,
    levels: int,
    tol: float,
    stop: np.ndarray,
) -> tuple[int, float]:
    """Update flow, excess and label. Return the number of groups and the relative residual.

    Args:
        metric: each node's share of its group's force, [nodes]
        unit: the size of force that a residual is relative to, [nodes]
        levels: how often a part may be split again.
        tol: a group whose relative residual is spread this evenly is left alone.
    """
    size = len(label)
    start, order = sort_by_key(label, size, groups)
    scratch = new_scratch(size)
    ends, stages, shifts = indices(size + 1), indices(size + 1), zeros(size + 1)
    return _split_all(
        arcs, lam, weight, flow, excess, metric, unit, label, groups, levels, tol, stop,
        start, order, scratch, ends, stages, shifts,
    )  # fmt: skip


@leaf
def _split_all(
    arcs, lam, weight, flow, excess, metric, unit, label, groups, levels, tol, stop,
    start, order, scratch, ends, stages, shifts,
):
    count, residual = 0, 0.0
    for group in range(groups):
        low = np.int64(start[group])
        mass = force = 0.0
        for place in range(low, start[group + 1]):
            mass += metric[order[place]]
            force += unit[order[place]]
        scale = force / mass
        # The parts that wait are stacked at the places where they begin in `order`.
        ends[low], stages[low], shifts[low] = start[group + 1], 0, 0.0
        while low < start[group + 1]:
            nodes = order[low : ends[low]]
            mass = force = 0.0
            for node in nodes:
                mass += metric[node]
                force += excess[node]
            shift, stage = shifts[low] + force / mass, stages[low]
            uneven, total = False, 0.0
            for node in nodes:
                excess[node] -= force / mass * metric[node]
                uneven |= abs(excess[node]) > tol * scale * metric[node]
                total += abs(excess[node])
            if uneven and stage < levels and len(nodes) > 1 and not stop[0]:
                if total < FOREST * lam * len(nodes) * weight[arcs.start[nodes[0]]]:
                    route_on_forest(arcs, lam, weight, flow, excess, nodes, total / 2, scratch)
                    uneven = _exceeds(excess, metric, nodes, tol * scale)
                if uneven:
                    minimum_cut(arcs, lam, weight, flow, excess, nodes, scratch, stop)
                    if _exceeds(excess, metric, nodes, tol * scale):
                        parts = separate(arcs, nodes, scratch)
                        if parts > 1:
                            begin = low
                            for part in range(parts):
                                end = low + scratch.link[part]
                                ends[begin], stages[begin], shifts[begin] = end, stage + 1, shift
                                begin = end
                            continue
                    for node in nodes:
                        scratch.depth[node] = OUTSIDE
            worst = 0.0
            for node in nodes:
                excess[node] += shift * metric[node]
                worst = max(worst, abs(excess[node]) / metric[node])
                label[node] = count
            residual = max(residual, worst / scale)
            count += 1
            low = ends[low]
    return count, residual


@leaf
def _exceeds(excess: np.ndarray, metric: np.ndarray, nodes: np.ndarray, limit: float) -> bool:
    found = False
    for node in nodes:
        found |= abs(excess[node]) > limit * metric[node]
    return found


@leaf
def separate(arcs: Arcs, nodes: np.ndarray, scratch: Scratch) -> int:
    """Sort `nodes` into the connected parts of each side of a cut, and clear its marks.

    Returns the number of parts; part i ends at scratch.link[i].
    """
    depth, queue = scratch.depth, scratch.queue
    parts = done = found = 0
    for root in nodes:
        side = depth[root]
        if side == OUTSIDE:
            continue
        depth[root], queue[found] = OUTSIDE, root
        found += 1
        while done < found:
            node = queue[done]
            done += 1
            for arc in range(arcs.start[node], arcs.start[node + 1]):
                other = arcs.head[arc]
                joins = depth[other] == side
                queue[found] = other
                depth[other] = OUTSIDE if joins else depth[other]
                found += joins
        scratch.link[parts] = found
        parts += 1
    for place in range(found):
        nodes[place] = queue[place]
    return parts

"""Split the groups of one coefficient along minimum cuts.

A node's excess is minus its gradient, less its outflow: the force that no edge carries yet.
A group holds together if its flows can spread that force evenly, in the metric. If they cannot,
it parts at the minimum cut, and each part is tested in turn. The parts are the level sets of the
direction of steepest descent.
"""

import numpy as np

from tvlds.solver.flow import Network, minimum_cut, new_scratch, route_on_forest
from tvlds.solver.runtime import inner, leaf
from tvlds.solver.tools import indices, sort_by_key, zeros


@inner
def split_groups(
    network: Network,
    metric: np.ndarray,
    unit: np.ndarray,
    label: np.ndarray,
    groups: int,
    tol: float,
    stop: np.ndarray,
) -> tuple[int, float]:
    """Update the flows, excess and labels. Return the number of groups and the KKT residual.

    Args:
        metric: each node's share of its group's force, [nodes]
        unit: the size of force that a residual is relative to, [nodes]
        tol: a part whose relative excess is spread this evenly is left alone.
    """
    size, excess = len(label), network.excess
    start, order = sort_by_key(label, size, groups)
    scratch = new_scratch(size)
    # A part that waits has its end, and the mean excess taken out of it, at the place it begins.
    ends, shifts = indices(size + 1), zeros(size + 1)
    count, residual = 0, 0.0
    for group in range(groups):
        low = np.int64(start[group])
        ends[low] = start[group + 1]
        scale = _ratio(unit, metric, order[low : ends[low]])
        while low < start[group + 1]:
            nodes = order[low : ends[low]]
            mean = _ratio(excess, metric, nodes)
            shifts[low] += mean
            total = _shift(excess, metric, nodes, -mean)
            if len(nodes) > 1 and _largest(excess, metric, nodes) > tol * scale and not stop[0]:
                route_on_forest(network, nodes, total / 2, scratch)
                if _largest(excess, metric, nodes) > tol * scale:
                    parts = minimum_cut(network, nodes, scratch, stop)
                    if parts > 1 and _largest(excess, metric, nodes) > tol * scale:
                        begin = low
                        for part in range(parts):
                            ends[begin], shifts[begin] = low + scratch.spare[part], shifts[low]
                            begin = np.int64(ends[begin])
                        continue
            _shift(excess, metric, nodes, shifts[low])
            residual = max(residual, _largest(excess, metric, nodes) / scale)
            for node in nodes:
                label[node] = count
            count += 1
            low = np.int64(ends[low])
    return count, residual


@leaf
def _ratio(force: np.ndarray, metric: np.ndarray, nodes: np.ndarray) -> float:
    total = mass = 0.0
    for node in nodes:
        total += force[node]
        mass += metric[node]
    return total / mass


@leaf
def _shift(excess: np.ndarray, metric: np.ndarray, nodes: np.ndarray, amount: float) -> float:
    """Add `amount` in the metric, and return Σ |excess|."""
    total = 0.0
    for node in nodes:
        excess[node] += amount * metric[node]
        total += abs(excess[node])
    return total


@leaf
def _largest(excess: np.ndarray, metric: np.ndarray, nodes: np.ndarray) -> float:
    largest = 0.0
    for node in nodes:
        largest = max(largest, abs(excess[node]) / metric[node])
    return largest

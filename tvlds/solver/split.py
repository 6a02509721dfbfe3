"""Split the groups of one coefficient along minimum cuts.

A node's excess is minus its gradient, less its outflow: the force that no edge carries yet.
A group holds together if its flows can spread that force evenly, in the metric. If they cannot,
it parts at the minimum cut, and each part is tested in turn. The parts are the level sets of the
direction of steepest descent.

A group's test writes only to its own nodes and edges, so threads can share out the groups.
"""

from typing import NamedTuple

import numpy as np

from tvlds.solver.flow import OUTSIDE, Network, Scratch, minimum_cut
from tvlds.solver.forest import drain, grow_forest, peel, sweep
from tvlds.solver.problem import Rows, Work
from tvlds.solver.runtime import kernel, leaf
from tvlds.solver.tools import Index

# The forest is regrown, at most this often, while fewer than this share of its links overflow.
MAX_SWEEPS, FEW_CLIPPED = 4, 0.01


class Pending(NamedTuple):
    """The parts that await their test, each stored at the place where it begins. [nodes + 1]

    Attributes:
        end: the place where it ends.
        shift: the mean excess that was taken out of it.
    """

    end: np.ndarray
    shift: np.ndarray


def new_workspace(nodes: int) -> tuple[Scratch, Pending]:
    """What one thread needs for `split_groups`."""
    depth, queue, spare, cursor, end = np.empty((5, nodes + 1), Index)
    depth[:] = OUTSIDE
    return Scratch(depth, queue, spare, cursor), Pending(end, np.empty(nodes + 1))


@kernel
def split_groups(
    rows: Rows,
    work: Work,
    features: tuple[int, int],
    groups: tuple[int, int],
    scratch: Scratch,
    pending: Pending,
    tol: float,
    stop: np.ndarray,
) -> None:
    """Test a range of groups, in a range of features, of each row that is still active.

    Updates the flows, the excess and each group's KKT residual. A node's new label is the place
    in `order` where its part begins. A part whose relative excess is spread to `tol` is left alone.
    """
    for r in range(len(rows.x)):
        for j in range(features[0], features[1] * work.progress[r].active):
            weight = rows.weight[r % len(rows.weight), j % rows.weight.shape[1]]
            excess, metric = work.excess[r, j], rows.metric[r % len(rows.metric), j]
            network = Network(rows.arcs, rows.lam[r, j], weight, rows.flow[r, j], excess)
            order, link, start = rows.order[r, j], rows.link[r, j], work.start[r, j]
            unit, label, residuals = work.unit[r, j], work.label[r, j], work.residual[r, j]
            count = int(np.int64(work.offset[r, j + 1] - work.offset[r, j]))
            for group in range(groups[0], min(groups[1], count)):
                low, high = np.int64(start[group]), np.int64(start[group + 1])
                if high == low + 1:
                    node = order[low]
                    label[node], residuals[group] = low, abs(excess[node]) / unit[node]
                    continue
                scale, residual = _ratio(unit, metric, order[low:high]), 0.0
                pending.end[low], pending.shift[low] = high, 0.0
                while low < high:
                    nodes = order[low : pending.end[low]]
                    mean = _ratio(excess, metric, nodes)
                    shift, total, uneven = pending.shift[low] + mean, 0.0, False
                    for node in nodes:
                        excess[node] -= mean * metric[node]
                        total += abs(excess[node])
                        uneven |= abs(excess[node]) > tol * scale * metric[node]
                    if uneven and len(nodes) > 1 and not stop[0]:
                        parts = _cut(
                            network, nodes, link, metric, tol * scale, total, scratch, stop
                        )
                        if parts > 1:
                            begin = low
                            for end in scratch.spare[:parts]:
                                pending.end[begin], pending.shift[begin] = low + end, shift
                                begin = low + end
                            continue
                    for node in nodes:
                        excess[node] += shift * metric[node]
                        residual = max(residual, abs(excess[node]) / metric[node])
                        label[node], scratch.depth[node] = low, OUTSIDE
                    low += len(nodes)
                residuals[group] = residual / scale


@leaf
def _cut(
    network: Network,
    nodes: np.ndarray,
    link: np.ndarray,
    metric: np.ndarray,
    limit: float,
    total: float,
    scratch: Scratch,
    stop: np.ndarray,
) -> int:
    """Route an excess that sums to zero, and return the parts as `minimum_cut` does.

    Args:
        limit: the excess per unit of metric that may remain in a set that holds.
        total: Σ |excess|.
    """
    count, settled = len(nodes), False
    for _ in range(MAX_SWEEPS):
        main = grow_forest(network, nodes, link, total / 2, scratch)
        closed = 0
        if main < count:
            sweep(network, nodes[main:], link)
            closed = drain(network, nodes[main:], 4 * count, scratch) if 2 * main >= count else -1
        clipped = sweep(network, nodes[:main], link)
        settled = closed >= 0 and clipped == 0
        if settled and closed == 0:
            return 1
        if settled or closed < 0 or clipped > FEW_CLIPPED * count:
            break
    if not _exceeds(network.excess, metric, nodes, limit):
        return 1
    if settled:
        return peel(network, nodes, scratch)
    parts = minimum_cut(network, nodes, scratch, stop)
    return parts if parts > 1 and _exceeds(network.excess, metric, nodes, limit) else 1


@leaf
def _ratio(force: np.ndarray, metric: np.ndarray, nodes: np.ndarray) -> float:
    total = mass = 0.0
    for node in nodes:
        total += force[node]
        mass += metric[node]
    return total / mass


@leaf
def _exceeds(excess: np.ndarray, metric: np.ndarray, nodes: np.ndarray, limit: float) -> bool:
    for node in nodes:  # noqa: SIM110 (numba compiles no generator here)
        if abs(excess[node]) > limit * metric[node]:
            return True
    return False

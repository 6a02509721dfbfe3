"""The passes over all nodes and edges that open and close a round of the active-set method."""

import numpy as np

from tvlds.solver.arcs import label_groups
from tvlds.solver.problem import Rows, Work
from tvlds.solver.runtime import fast_leaf, kernel, leaf
from tvlds.solver.tools import Index, weight_at


@kernel
def start_rows(rows: Rows, work: Work, rescale: np.ndarray, tol: float) -> None:
    """Fit the flows, multiplied by `rescale`, to x. Rows that are not optimal become active."""
    start, head, _, _, _ = rows.arcs
    _, features, nodes = rows.x.shape
    for r in range(len(rows.x)):
        for j in range(features):
            weight = rows.weight[r % len(rows.weight), j % rows.weight.shape[1]]
            x, flow, lam, factor = rows.x[r, j], rows.flow[r, j], rows.lam[r, j], rescale[r, j]
            for node in range(nodes):  # Saturate the edges between groups, and clip the others.
                total, value = 0.0, x[node]
                for arc in range(start[node], start[node + 1]):
                    capacity, other = lam * weight_at(weight, Index(arc)), x[head[arc]]
                    fall = np.float64(np.int64(value > other) - np.int64(value < other))
                    wanted = factor * flow[arc] * (1.0 - fall * fall) + fall * capacity
                    flow[arc] = carried = min(max(wanted, -capacity), capacity)
                    total += carried
                work.outflow[r, j, node] = total
        progress = work.progress[r]
        progress.kkt = measure_forces(rows, work, r)
        progress.active = not progress.kkt <= tol / 4
        for j in range(features * progress.active):
            weight = rows.weight[r % len(rows.weight), j % rows.weight.shape[1]]
            groups = label_groups(rows.arcs, rows.x[r, j], rows.lam[r, j], weight, work.label[r, j])
            work.offset[r, j + 1] = work.offset[r, j] + groups


@fast_leaf
def measure_forces(rows: Rows, work: Work, r: int) -> float:
    """Set row r's force, excess and unit, and return the 2-norm of excess / unit.

    A node's unit is the size of its own terms, plus the typical size for its metric.
    """
    gram, x, squares = rows.gram[r % len(rows.gram)], rows.x[r], 0.0
    features, nodes = x.shape
    for j in range(features):
        force, unit, cross = work.force[r, j], work.unit[r, j], rows.cross[r, j]
        metric, strictness = rows.metric[r % len(rows.metric), j], rows.strictness[r, j]
        for node in range(nodes):
            force[node], unit[node] = cross[node], strictness * abs(cross[node])
        for k in range(features):
            entry, value = gram[j * features + k], x[k]
            for node in range(nodes):
                term = entry[node] * value[node]
                force[node] -= term
                # Enough of G x to cover its rounding; too little for a runaway x to pass.
                unit[node] += 1e-3 * abs(term)
        size = mass = 0.0
        for node in range(nodes):
            size += unit[node]
            mass += metric[node]
        typical, excess, outflow = (
            size / mass if size > 0 else 1.0,
            work.excess[r, j],
            work.outflow[r, j],
        )
        for node in range(nodes):
            unit[node] += typical * metric[node]
            excess[node] = force[node] - outflow[node]
            relative = excess[node] / unit[node]
            squares += relative * relative
    return np.sqrt(squares)


@leaf
def sort_groups(rows: Rows, work: Work, r: int, spare: np.ndarray) -> None:
    """Bring each group's nodes together in `order`. The sort is stable, which keeps the forests."""
    _, features, nodes = rows.x.shape
    for j in range(features):
        order, label, start = rows.order[r, j], work.label[r, j], work.start[r, j]
        groups = np.int64(work.offset[r, j + 1] - work.offset[r, j])
        for group in range(groups + 2):
            start[group] = 0
        for node in range(nodes):
            start[label[node] + 2] += 1
            spare[node] = order[node]
        for group in range(groups):
            start[group + 2] += start[group + 1]
        for node in spare:
            slot = label[node] + 1
            order[start[slot]] = node
            start[slot] += 1


@leaf
def collect_parts(rows: Rows, work: Work, r: int) -> float:
    """Number the parts that `split_groups` left, update the outflow, and return the residual."""
    _, features, nodes = rows.x.shape
    kkt, first, offset = 0.0, np.int64(0), work.offset[r]
    for j in range(features):
        for residual in work.residual[r, j, : offset[j + 1] - first]:
            kkt = max(kkt, residual)
        order, label, groups = rows.order[r, j], work.label[r, j], 0
        for place in range(nodes):
            groups += label[order[place]] == place
            label[order[place]] = groups - 1
        first, offset[j + 1] = np.int64(offset[j + 1]), offset[j] + groups
        outflow, force, excess = work.outflow[r, j], work.force[r, j], work.excess[r, j]
        for node in range(nodes):
            outflow[node] = force[node] - excess[node]
    return kkt

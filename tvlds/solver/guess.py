"""Guess a row's groups from a few hundred first-order steps.

The active-set method is exact from any start, but far from the solution it needs many linear
solves and cuts. The first-order method finds most of the groups for the price of a few of those.
"""

import numpy as np

from tvlds.solver.primal_dual import Iterate, iterate
from tvlds.solver.problem import Rows
from tvlds.solver.runtime import kernel
from tvlds.solver.simd import LANES
from tvlds.solver.tools import Index, find

# The dual step σ, times the mean degree, where the Gram diagonals are 1 on average.
FIRST_STEP, LEAST_STEP, MOST_STEP = 0.05, 1e-4, 1e2
# Between stages σ moves towards this multiple of the flows' progress over the coefficients'.
BALANCE = 3.0
STAGE_ENDS = (15, 50, 100, 200, 400)
# A step this long marks a well-conditioned problem, which needs no more than these iterations.
EASY_STEP, EASY_ITERATIONS = 0.5, 100
LEAST_DAMPING = 1e-4
# Below this many edges · features², the exact method is fast enough alone.
LEAST_SIZE = 3000
# A factorisation costs about this many iterations per feature. The number of them that a solve
# needs falls as 1 / (HEAD_START + iterations).
FACTOR_COST, HEAD_START = 6, 30
# Along a path, guessing begins once a solve's factorisations cost this many iterations.
WORTH_GUESSING = 350


def cold_iterations(features: int, nodes: int) -> int:
    """How many iterations to spend on a start that is far from the solution."""
    return int(40 * features**0.5 * nodes**0.15)


def next_iterations(iterations: np.ndarray, factors: np.ndarray, features: int) -> np.ndarray:
    """How many to spend at the next λ, after `iterations` left `factors` factorisations."""
    cost = FACTOR_COST * features * factors
    best = np.sqrt(cost * (HEAD_START + iterations)) - HEAD_START
    return np.where(np.where(iterations > 0, best > 10, cost > WORTH_GUESSING), best, 0).astype(int)


def guess_groups(
    rows: Rows, r: int, outflow: np.ndarray, iterations: int, step: float, stop: np.ndarray
) -> float:
    """Replace row r's coefficients and flows, which must be within capacity, by a better start.

    Args:
        outflow: that of the present flows, [features, nodes]
        step: the first dual step. The last is returned, for the next call.
    """
    arcs, x, metric = rows.arcs, rows.x[r], rows.metric[r % len(rows.metric)]
    features, nodes = x.shape
    weight = rows.weight[r % len(rows.weight)]
    weight = weight.take(arcs.forward, -1) if weight.shape[-1] > 1 else weight
    gram = rows.gram[r % len(rows.gram)].reshape(features, features, nodes)
    # float32 needs a problem of unit size, without the offset that all nodes share.
    root = np.sqrt(metric.mean(axis=1))[:, None]
    pooled = gram.mean(axis=-1) + np.diag(LEAST_DAMPING * root[:, 0] ** 2)
    centre = np.linalg.solve(pooled, rows.cross[r].mean(axis=1))
    force = (rows.cross[r] - centre @ gram) / root
    size = np.abs(force).mean()
    if not 0 < size < np.inf:
        return step
    value_unit, flow_unit = size / root, size * root
    flow = rows.flow[r].take(arcs.forward, -1) / flow_unit
    degree = np.diff(arcs.start)
    excess = _planes(force / size - outflow / flow_unit)
    width = len(excess) * LANES
    scaled = np.zeros((nodes, features, width), np.float32)
    scaled[..., :features] = (gram / (root * root.T)[..., None]).transpose(2, 0, 1)
    state = Iterate(
        np.stack([arcs.tail, arcs.head[arcs.forward]]),
        _planes(np.minimum(rows.lam[r][:, None] * weight / flow_unit, 1e30)),
        _planes(flow),
        _planes((x - centre[:, None]) / value_unit),
        excess,
        np.empty_like(excess),
        np.empty_like(scaled),
        np.empty_like(excess),
        np.empty((nodes, width), np.float32),
    )
    mean_degree = len(arcs.head) / nodes
    coupling = _planes(2.0 * (rows.lam[r] > 0)[:, None] * degree)
    with np.errstate(all="ignore"):
        step = _run_stages(state, scaled, coupling, mean_degree, iterations, step, stop)
    if np.abs(state.x).max() < 1e6:
        units, room = (value_unit[:, 0], flow_unit[:, 0]), (np.empty(nodes, Index), np.empty(nodes))
        isolated = x[:, degree == 0]  # They have their closed form already.
        _round(rows, r, state, centre, *units, *room)
        x[:, degree == 0] = isolated
    return step


def _run_stages(
    state: Iterate,
    gram: np.ndarray,
    coupling: np.ndarray,
    mean_degree: float,
    iterations: int,
    step: float,
    stop: np.ndarray,
) -> float:
    """Iterate in stages, and adapt the step between them. The damping is σ · `coupling`."""
    stages = STAGE_ENDS if step == FIRST_STEP else STAGE_ENDS[1:]  # A known step can run longer.
    ends = [end for end in stages if 1.4 * end < iterations]
    for begin, end in zip([0, *ends], [*ends, iterations], strict=True):
        old_x, old_flow = state.x.copy(), state.flow.copy()
        np.maximum(coupling * (step / mean_degree), LEAST_DAMPING, out=state.damping)
        iterate(state, gram, step / mean_degree, end - begin, stop)
        old_x -= state.x
        old_flow -= state.flow
        moved = np.einsum("ijk,ijk", old_x * old_x, coupling)
        ratio = float(np.sqrt(np.einsum("ijk,ijk", old_flow, old_flow) / moved))
        if not 0 < ratio < np.inf:
            break
        step = min(max((step * BALANCE * ratio * mean_degree) ** 0.5, LEAST_STEP), MOST_STEP)
        if step > EASY_STEP and end >= EASY_ITERATIONS:
            break
    return step


def _planes(values: np.ndarray) -> np.ndarray:
    """[features, n] as float32 [planes, n, LANES], padded with zeros."""
    result = np.zeros((-(-len(values) // LANES), values.shape[1], LANES), np.float32)
    for j, each in enumerate(values):
        result[j // LANES, :, j % LANES] = each
    return result


@kernel
def _round(
    rows: Rows,
    r: int,
    state: Iterate,
    centre: np.ndarray,
    value_unit: np.ndarray,
    flow_unit: np.ndarray,
    parent: np.ndarray,
    mass: np.ndarray,
) -> None:
    """Give the nodes that unsaturated edges join their mean value, and take over the flows."""
    arcs, nodes = rows.arcs, len(parent)
    for j in range(len(centre)):
        x, flow, metric = rows.x[r, j], rows.flow[r, j], rows.metric[r % len(rows.metric), j]
        plane, lane = Index(j // LANES), Index(j % LANES)
        for node in range(nodes):
            parent[node], x[node], mass[node] = node, 0.0, 0.0
        for edge in range(len(arcs.tail)):
            carried, arc = state.flow[plane, edge, lane], arcs.forward[edge]
            flow[arc], flow[arcs.mate[arc]] = carried * flow_unit[j], -carried * flow_unit[j]
            if abs(carried) < state.capacity[plane, min(edge, state.capacity.shape[1] - 1), lane]:
                u, v = find(parent, state.ends[0, edge]), find(parent, state.ends[1, edge])
                parent[max(u, v)] = min(u, v)
        for node in range(nodes):  # A parent precedes its children.
            parent[node] = root = parent[parent[node]]
            x[root] += metric[node] * state.x[plane, node, lane]
            mass[root] += metric[node]
        for node in range(nodes):
            root = parent[node]
            x[node] = centre[j] + value_unit[j] * x[node] / mass[node] if root == node else x[root]

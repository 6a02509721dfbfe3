"""Better flows at little cost: projected over-relaxation of the dual problem, in float32.

An edge's update sends the flow that would level its two ends, times a factor between 1 and 2, and
clips it to the capacity. A few sweeps find nearly all small groups. The columns lie side by side,
so that one vector instruction updates several.
"""

import numpy as np

from tvlds.solver.runtime import kernel
from tvlds.solver.tools import Index

VECTOR = 8  # float32 numbers in one instruction


@kernel
def relax(
    ends: np.ndarray,
    weight: np.ndarray,
    mass: np.ndarray,
    y: np.ndarray,
    lam: np.ndarray,
    usage: np.ndarray,
    chosen: np.ndarray,
    sweeps: int,
    factor: float,
) -> None:
    """Update the `chosen` columns of `usage`, which stays within [−1, 1] even after an overflow.

    Args:
        ends, weight: [2, edges] and [edges]
        mass, y, lam, usage: as in `Columns`
    """
    count, nodes, one = len(chosen), y.shape[1], np.float32(1)
    lanes = count if count < 3 else (count + VECTOR - 1) // VECTOR * VECTOR
    value, mobility = np.empty((nodes, lanes), np.float32), np.empty((nodes, lanes), np.float32)
    share = np.empty((len(weight), lanes), np.float32)
    for lane in range(lanes):
        column = Index(chosen[min(lane, count - 1)])
        for node in range(nodes):
            value[node, lane], mobility[node, lane] = (
                y[column, node],
                lam[column] / mass[column, node],
            )
        for edge in range(len(weight)):
            share[edge, lane] = usage[column, edge]
    for edge in range(len(weight)):
        u, v, w = ends[0, edge], ends[1, edge], np.float32(weight[edge])
        for lane in range(lanes):
            value[u, lane] -= w * share[edge, lane] * mobility[u, lane]
            value[v, lane] += w * share[edge, lane] * mobility[v, lane]
    for _ in range(sweeps):
        for edge in range(len(weight)):
            u, v, w = ends[0, edge], ends[1, edge], np.float32(weight[edge])
            rate = np.float32(factor) / w
            for lane in range(lanes):
                at_u, at_v, old = value[u, lane], value[v, lane], share[edge, lane]
                of_u, of_v = mobility[u, lane], mobility[v, lane]
                new = old + (at_u - at_v) * (rate / (of_u + of_v))
                new = new if new < one else one
                new = new if new > -one else -one
                sent, share[edge, lane] = (new - old) * w, new
                value[u, lane], value[v, lane] = at_u - sent * of_u, at_v + sent * of_v
    for lane in range(count):
        column = Index(chosen[lane])
        for edge in range(len(weight)):
            usage[column, edge] = share[edge, lane]

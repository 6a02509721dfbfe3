"""Prove the jumps in a block of a chain from bounds on its flows, and fill in the rest."""

import numpy as np

from tvlds.solver.chain.taut_string import ONE, taut_string
from tvlds.solver.runtime import leaf

BLOCK = 500  # nodes whose work arrays fit the first-level cache
# A jump needs a pull of twice its capacity. One on the point of parting does not count as proven.
MARGIN = 2 + 1e-9


@leaf
def prove_jumps(y: np.ndarray, inflow: float, sweeps: int, work: np.ndarray) -> int:
    """Count the edges of a block that must be saturated. Their flows, or else 0, go to work[1].

    An edge's flow is (its neighbours' flows + the fall of y) / 2, clipped to its capacity. That
    is monotone, so it turns bounds on the neighbours' flows into bounds on its own. Entry l + 1
    of a work array is for edge l, and work[0] must hold the capacities.
    """
    capacity, flow, count = work[0], work[1], 0
    low, high, next_low, next_high = work[2], work[3], work[4], work[5]
    capacity[0] = abs(inflow)
    if sweeps == 0:
        for at in range(BLOCK):
            fall, bound = y[at] - y[at + 1], capacity[at + 1]
            proven = abs(fall) > capacity[at] + capacity[at + 2] + MARGIN * bound
            flow[at + 1] = np.copysign(bound, fall) if proven else 0.0
            count += flow[at + 1] != 0
        return count
    for at in range(BLOCK + 2):
        low[at], high[at] = -capacity[at], capacity[at]
    low[0] = high[0] = next_low[0] = next_high[0] = inflow
    next_low[BLOCK + 1], next_high[BLOCK + 1] = low[BLOCK + 1], high[BLOCK + 1]
    for _ in range(sweeps):
        for at in range(BLOCK):
            fall, bound = y[at] - y[at + 1], capacity[at + 1]
            next_low[at + 1] = _clip(0.5 * (low[at] + low[at + 2] + fall), bound)
            next_high[at + 1] = _clip(0.5 * (high[at] + high[at + 2] + fall), bound)
        low, high, next_low, next_high = next_low, next_high, low, high
    for at in range(BLOCK):
        fall, bound = y[at] - y[at + 1], capacity[at + 1]
        clear = MARGIN * bound
        down, up = low[at] + low[at + 2] + fall > clear, high[at] + high[at + 2] + fall < -clear
        flow[at + 1] = (bound if down else 0.0) - (bound if up else 0.0)
        count += flow[at + 1] != 0
    return count


@leaf
def _clip(value: float, bound: float) -> float:
    value = value if value < bound else bound
    return value if value > -bound else -bound


@leaf
def fill_between_jumps(
    y: np.ndarray,
    lam: float,
    weight: np.ndarray,
    result: np.ndarray,
    budget: np.ndarray,
    begin: np.uint64,
    inflow: float,
    work: np.ndarray,
) -> tuple[np.uint64, float, float, float]:
    """Solve a block up to its last proven jump, and return what `taut_string` does.

    The nodes between two jumps get their mean. If a flow is then too large, they hide a jump.
    """
    capacity, flow, joined, total, length = work[0], work[1], work[2], work[3], work[4]
    count = BLOCK
    while flow[count] == 0:
        count -= 1
    block, values, flow[0], joined[0] = y[begin:], result[begin:], inflow, 0.0
    for at in range(count):
        joined[at + 1] = 1.0 if flow[at + 1] == 0 else 0.0
    summed = nodes = 0.0
    for at in range(count):
        summed, nodes = summed * joined[at] + (flow[at] + block[at]), nodes * joined[at] + 1.0
        total[at], length[at] = summed, nodes
    if not np.isfinite(summed):
        return begin, 0.0, np.inf, 0.0
    for at in range(count):
        values[at] = (1.0 - joined[at + 1]) * (total[at] - flow[at + 1]) / length[at]
    value = worst = size = 0.0
    place = np.uint64(count)
    while place > 0:
        edge, place = place, place - ONE
        values[place] = value = value * joined[edge] + values[place]
        if abs(total[place] - length[place] * value) * joined[edge] > capacity[edge]:
            while joined[edge]:
                edge += ONE
            place = place + ONE - np.uint64(length[place])
            first, end, ends = begin + place, begin + edge - ONE, (flow[place], flow[edge])
            _, _, residual, _ = taut_string(y, lam, weight, result, budget, first, end, end, *ends)
            worst = max(worst, residual)
        size = max(size, abs(value))
    return begin + np.uint64(count), flow[count], worst, size


@leaf
def fill_pairs(
    y: np.ndarray,
    lam: float,
    weight: np.ndarray,
    result: np.ndarray,
    budget: np.ndarray,
    begin: np.uint64,
    inflow: float,
    work: np.ndarray,
) -> tuple[np.uint64, float, float, float]:
    """`fill_between_jumps` where nearly all edges are jumps.

    An edge between two proven jumps has its flow in closed form. Longer runs go to the taut string.
    """
    capacity, proven, flow, value = work[0], work[1], work[2], work[3]
    count = BLOCK
    while proven[count] == 0:
        count -= 1
    block, values, proven[0], flow[0] = y[begin:], result[begin:], inflow, inflow
    for at in range(count - 1):
        fall = block[at] - block[at + 1]
        flow[at + 1] = _clip(0.5 * (proven[at] + proven[at + 2] + fall), capacity[at + 1])
    flow[count], value[0], finite = proven[count], 0.0, 0
    for at in range(count):
        value[at + 1] = block[at] + (flow[at] - flow[at + 1])
        finite += abs(value[at + 1]) < np.inf
    if finite < count:
        return begin, 0.0, np.inf, 0.0
    for at in range(count):
        before, own = value[at], value[at + 1]
        values[at] = before if abs(flow[at]) < capacity[at] else own
    edge, worst, size = ONE, 0.0, abs(value[1])
    while edge < np.uint64(count):
        after = edge + ONE
        if abs(proven[edge]) + abs(proven[after]) == 0:
            while proven[after] == 0:
                after += ONE
            first, end = begin + edge - ONE, begin + after - ONE
            ends = proven[edge - ONE], proven[after]
            found = taut_string(y, lam, weight, result, budget, first, end, end, *ends)
            worst, size = max(worst, found[2]), max(size, found[3])
        edge = after
    return begin + np.uint64(count), proven[count], worst, size

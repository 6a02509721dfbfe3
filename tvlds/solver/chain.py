"""The proximal step on a chain, directly.

The flow on edge l is Σ_{k ≤ l} (y − result)[k]. It stays within the edge's capacity, and reaches it
at a jump. Long segments are found by the taut string. Where they are short, its branches cannot be
predicted, so bounds on the flows prove most jumps first, in loops without a branch.
"""

import numpy as np
from numpy.typing import ArrayLike

from tvlds.graph.edges import as_array
from tvlds.solver.runtime import for_kernel, kernel, leaf, run_tasks
from tvlds.solver.solution import Solution
from tvlds.solver.tv import TOL

# The taut string rereads entries, on smooth ramps very often. Then the general solver is faster.
MOST_PASSES = 100
BLOCK = 500  # nodes whose work arrays fit the first-level cache
# Where fewer than this share of a block's edges are proven jumps, the taut string takes a stretch.
FEWEST_JUMPS, STRETCH = 0.45, 30 * BLOCK
ONE = np.uint64(1)


def chain_prox(y: np.ndarray, lam: np.ndarray, weight: np.ndarray | None = None) -> Solution:
    """`prox` where edge l joins nodes l and l + 1. The caller handles a failure to converge."""
    columns = for_kernel(y.T)
    weight = np.ones(0) if weight is None else for_kernel(weight)
    result = np.empty_like(columns)

    def task(column: int, stop: np.ndarray) -> float:
        return _solve_chain(
            columns[column], lam[column], weight, result[column], np.empty((6, BLOCK + 2))
        )

    residuals = run_tasks(task, len(columns), len(y) if len(columns) > 1 else 0)
    kkt = float(np.max(residuals))
    return Solution(result.T[:, :, None], kkt, kkt <= TOL, 1)


def lists_a_chain(edge_index: ArrayLike, nodes: int) -> bool:
    """Whether the edges are exactly (0, 1), (1, 2), ...: cheaper to ask than to build a Graph."""
    index = as_array(edge_index)
    if index.shape != (2, nodes - 1) or index.dtype != np.int64:
        return False
    return bool(_counts_up(for_kernel(index, np.int64)))


@kernel
def _counts_up(index: np.ndarray) -> bool:
    wrong = 0
    for edge in range(index.shape[1]):
        wrong |= (index[0, edge] ^ edge) | (index[1, edge] ^ (edge + 1))
    return wrong == 0


@kernel
def _solve_chain(
    y: np.ndarray, lam: float, weight: np.ndarray, result: np.ndarray, work: np.ndarray
) -> float:
    """Fill `result` and return its relative KKT residual. An empty `weight` means ones."""
    begin, last, inflow, sweeps = np.uint64(0), np.uint64(len(y) - 1), 0.0, 4
    budget = np.empty(1, np.int64)  # of entries that the taut string may still read
    budget[0], worst, size = MOST_PASSES * len(y), 0.0, 0.0
    while begin <= last:
        count, end = 0, begin + np.uint64(BLOCK + 1)
        if end <= last:
            count = _prove_jumps(y[begin:end], lam, weight[begin:end], inflow, sweeps, work)
        share = count / BLOCK
        sweeps = 1 if share > 0.92 else 2 if share > 0.8 else 4
        if share < FEWEST_JUMPS:
            stop = begin + np.uint64(STRETCH)
            found = _taut_string(y, lam, weight, result, budget, begin, stop, last, inflow, 0.0)
        else:
            found = _fill_between_jumps(y, lam, weight, result, budget, begin, inflow, work)
        begin, inflow, residual, largest = found
        if not residual < np.inf:
            return np.inf
        worst, size = max(worst, residual), max(size, largest)
    return worst / size if size > 0 else 0.0


@leaf
def _prove_jumps(
    y: np.ndarray, lam: float, weight: np.ndarray, inflow: float, sweeps: int, work: np.ndarray
) -> int:
    """Count the edges of a block that must be saturated. Their flows, or else 0, go to work[1].

    An edge's flow is (its neighbours' flows + the fall of y) / 2, clipped to its capacity. That
    is monotone, so it turns bounds on the neighbours' flows into bounds on its own. Entry l + 1
    of a work array is for edge l, and work[0] holds the capacities.
    """
    capacity, low, high, next_low, next_high = work[0], work[2], work[3], work[4], work[5]
    for at in range(BLOCK + 1):
        bound = lam * weight[at] if len(weight) else lam
        capacity[at + 1], low[at + 1], high[at + 1] = bound, -bound, bound
    low[0] = high[0] = next_low[0] = next_high[0] = inflow
    next_low[BLOCK + 1], next_high[BLOCK + 1] = low[BLOCK + 1], high[BLOCK + 1]
    for _ in range(sweeps):
        for at in range(BLOCK):
            fall, bound = y[at] - y[at + 1], capacity[at + 1]
            next_low[at + 1] = _clip(0.5 * (low[at] + low[at + 2] + fall), bound)
            next_high[at + 1] = _clip(0.5 * (high[at] + high[at + 2] + fall), bound)
        low, high, next_low, next_high = next_low, next_high, low, high
    flow, count = work[1], 0
    for at in range(BLOCK):
        fall, bound = y[at] - y[at + 1], capacity[at + 1]
        clear = (2 + 1e-9) * bound  # An edge on the point of parting is left to the taut string.
        down, up = low[at] + low[at + 2] + fall > clear, high[at] + high[at + 2] + fall < -clear
        flow[at + 1] = (bound if down else 0.0) - (bound if up else 0.0)
        count += flow[at + 1] != 0
    return count


@leaf
def _clip(value: float, bound: float) -> float:
    value = value if value < bound else bound
    return value if value > -bound else -bound


@leaf
def _fill_between_jumps(
    y: np.ndarray,
    lam: float,
    weight: np.ndarray,
    result: np.ndarray,
    budget: np.ndarray,
    begin: int,
    inflow: float,
    work: np.ndarray,
) -> tuple[int, float, float, float]:
    """Solve a block up to its last proven jump, and return what `_taut_string` does.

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
            _, _, residual, _ = _taut_string(y, lam, weight, result, budget, first, end, end, *ends)
            worst = max(worst, residual)
        size = max(size, abs(value))
    return begin + np.uint64(count), flow[count], worst, size


@leaf
def _taut_string(
    y: np.ndarray,
    lam: float,
    weight: np.ndarray,
    result: np.ndarray,
    budget: np.ndarray,
    begin: int,
    stop: int,
    last: int,
    inflow: float,
    last_flow: float,
) -> tuple[int, float, float, float]:
    """Solve from node `begin` to the first jump past `stop`, on a chain that ends at `last`.

    Keeping the flows within capacity bounds the value of the current segment from both sides.
    When the bounds cross, the segment ends at the edge that set the older bound.

    Returns:
        The next node and its inflow, the KKT residual, and the size of the values.
    """
    worst = size = 0.0
    while begin <= min(stop, last):
        base, total, length = y[begin], inflow, 0.0
        low, high, low_at, high_at = -np.inf, np.inf, begin, begin
        node = begin
        while True:
            total += y[node] - base
            length += 1.0
            if node == last:
                least = most = (total - last_flow) / length
                break
            capacity, share = lam * weight[node] if len(weight) else lam, 1.0 / length
            least, most = (total - capacity) * share, (total + capacity) * share
            if (least > high) | (most < low):
                break
            low_at = node if least >= low else low_at
            high_at = node if most <= high else high_at
            low, high = max(low, least), min(high, most)
            node += ONE
        rises = least > high
        if rises | (most < low):  # Which of the two is a coin toss, so it is not a branch.
            end, step = low_at ^ (low_at ^ high_at) * np.uint64(rises), (low, high)[np.intp(rises)]
            outflow = (lam * weight[end] if len(weight) else lam) * (1.0 - 2.0 * rises)
        else:
            end, step, outflow = last, least, last_flow
        value, flow = base + step, inflow
        for place in range(begin, end + ONE):
            result[place] = value
            flow += y[place] - value
        if not abs(flow - outflow) <= worst * np.float64(end + ONE - begin):
            worst = abs(flow - outflow) / np.float64(end + ONE - begin)
        size = max(size, abs(base) + abs(step))
        budget[0] -= np.int64(node - begin)
        if budget[0] < 0 or not np.isfinite(worst):
            return begin, 0.0, np.inf, 0.0
        begin, inflow = end + ONE, outflow
    return begin, inflow, worst, size

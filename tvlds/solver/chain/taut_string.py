"""The taut string, which solves any stretch of a chain whose inflow is known."""

import numpy as np

from tvlds.solver.runtime import leaf

ONE = np.uint64(1)  # Unsigned indices need no test for a negative value.


@leaf
def taut_string(
    y: np.ndarray,
    lam: float,
    weight: np.ndarray,
    result: np.ndarray,
    budget: np.ndarray,
    begin: np.uint64,
    stop: np.uint64,
    last: np.uint64,
    inflow: float,
    last_flow: float,
) -> tuple[np.uint64, float, float, float]:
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

"""Find single wild readings, judging each from the values before it and from the neighbours."""

from __future__ import annotations

import numpy as np

from tvlds.design.links import neighbour_matrix
from tvlds.graph import Graph
from tvlds.solver.runtime import for_kernel, kernel

# A node's range starts as that of its first values, less the highest and the lowest of them.
FIRST_VALUES, FEWEST_VALUES = 10, 6
# A range from n values is too narrow, so it counts as 1 + RANGE_ALLOWANCE / n times as wide.
RANGE_ALLOWANCE = 30.0
# A neighbour confirms a peak if it leaves its own range by this much and by this share of the peak.
CONFIRMING_EXCESS, CONFIRMING_SHARE = 0.1, 0.02
# A peak recurs if the node had one of like size before. One that is `EXTREME` thresholds high must
# have come twice before, and at this share of the steps.
EXTREME, RECURRING_SHARE = 5.0, 0.03
LEAST_THRESHOLD, LARGEST_THRESHOLD, THRESHOLD_FACTOR = 1.0, 8.0, 12.0


def find_faults(x: np.ndarray, graph: Graph | None = None) -> np.ndarray:
    """The readings of `x`, [nodes, time] or [nodes, time, dim], that are faulty; a mask like `x`.

    A reading is faulty if it lies far outside all earlier ones of its node, no neighbour has a
    peak then, the next reading does not confirm it, and the node has no habit of such peaks.

    Example:
        >>> x = np.random.default_rng(0).normal(20, 2, (3, 50))
        >>> x[1, 30] = 4800
        >>> np.argwhere(find_faults(x)).tolist()
        [[1, 30]]
    """
    x = np.asarray(x, dtype=np.float64)
    if x.ndim == 3:
        return np.stack([find_faults(each, graph) for each in np.moveaxis(x, -1, 0)], axis=-1)
    return screen(x, graph, fault_threshold(x))[1]


def fault_threshold(x: np.ndarray) -> float:
    """By how many ranges a record must be broken to be wild, given the usual records in `x`."""
    sample = x[:: -(-len(x) // 2_000)]
    excess = np.abs(_run(sample, None, np.inf, None)[0])
    usual = np.quantile(excess[excess > 0], 0.8) if excess.any() else 0.0
    return float(np.clip(THRESHOLD_FACTOR * usual, LEAST_THRESHOLD, LARGEST_THRESHOLD))


def screen(
    x: np.ndarray, graph: Graph | None, threshold: float, inputs: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The readings that looked wild when they came, and those of them that nothing confirmed.

    The second of two wild readings in a row is accepted, as the start of a new level.

    Args:
        x: [nodes, time]
        inputs: [nodes, time, k]. A reading is never wild at a step where an input sets a record.
    """
    verdict = _run(x, graph, threshold, inputs)[1]
    return verdict > 0, verdict == 1


def _run(
    x: np.ndarray, graph: Graph | None, threshold: float, inputs: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    start, neighbours = np.zeros(len(x) + 1), np.zeros(0)
    if graph is not None:
        links = neighbour_matrix(graph)
        start, neighbours = links.indptr, links.indices
    explained = np.zeros(x.shape, dtype=np.bool_)
    for each in () if inputs is None else np.moveaxis(inputs, -1, 0):
        for extreme in (np.fmax, np.fmin):
            explained[:, 1:] |= np.abs(np.diff(extreme.accumulate(each, axis=1))) > 0
    excess, verdict = np.zeros(x.shape, dtype=np.float32), np.zeros(x.shape, dtype=np.int8)
    indices = for_kernel(start, np.int64), for_kernel(neighbours, np.int64)
    _screen(for_kernel(x), *indices, explained, threshold, *_first_range(x), excess, verdict)
    return excess, verdict


def _first_range(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The second lowest and second highest of each node's first values; NaN with too few."""
    rank = np.cumsum(~np.isnan(x), axis=1, dtype=np.int32)
    node, time = np.nonzero((rank <= FIRST_VALUES) & ~np.isnan(x))
    first = np.full((len(x), FIRST_VALUES), np.nan)
    first[node, rank[node, time] - 1] = x[node, time]
    first.sort(axis=1)
    count = np.minimum(rank[:, -1], FIRST_VALUES)
    first[count < FEWEST_VALUES] = np.nan
    return first[:, 1].copy(), first[np.arange(len(x)), count - 2]


@kernel
def _screen(
    x: np.ndarray,
    start: np.ndarray,
    neighbours: np.ndarray,
    explained: np.ndarray,
    threshold: float,
    low: np.ndarray,
    high: np.ndarray,
    excess: np.ndarray,
    verdict: np.ndarray,
) -> None:
    """Fill in each reading's signed excess over its node's range, in ranges, and its verdict.

    The verdict is 0 for a sound reading, 1 for a wild one, and 2 for a wild one later confirmed.
    """
    nodes, steps = x.shape
    count, suspect = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)  # suspect: a step + 1
    peaks, latest = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)  # of the wild readings
    for t in range(steps):
        for node in range(nodes):
            value, width = x[node, t], high[node] - low[node]
            if width > 0 and (value > high[node] or value < low[node]):
                width *= 1 + RANGE_ALLOWANCE / max(count[node], FIRST_VALUES)
                excess[node, t] = (
                    value - (high[node] if value > high[node] else low[node])
                ) / width
        for node in range(nodes):
            value, own = x[node, t], excess[node, t]
            if value != value:
                continue
            wild = abs(own) > threshold and not explained[node, t]
            if suspect[node] and own / excess[node, suspect[node] - 1] > 0.25:
                wild, verdict[node, suspect[node] - 1] = False, 2
            if wild:
                needed = max(CONFIRMING_EXCESS, CONFIRMING_SHARE * abs(own))
                for other in neighbours[start[node] : start[node + 1]]:
                    for when in range(max(t - 2, 0), t + 1):
                        peak = excess[other, when] if own > 0 else -excess[other, when]
                        if peak > needed:
                            wild = False
            if wild and peaks[node] and value != x[node, latest[node]]:  # a repeat is a code
                frequent = peaks[node] >= max(2, RECURRING_SHARE * count[node])
                alike = 0.25 < own / excess[node, latest[node]] < 4
                if alike and (frequent or abs(own) < EXTREME * threshold):
                    wild, verdict[node, latest[node]] = False, 2
            suspect[node] = t + 1 if wild else 0
            if wild:
                verdict[node, t], latest[node] = 1, t
                peaks[node] += 1
                continue
            count[node] += 1
            if value > high[node]:
                high[node] = value
            if value < low[node]:
                low[node] = value

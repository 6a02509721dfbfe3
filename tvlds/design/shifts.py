"""Detect lasting shifts of a node's level, with Page's cumulative sum test."""

from __future__ import annotations

import numpy as np

from tvlds.solver.runtime import for_kernel, kernel

# In standard deviations: a step adds what its deviation has beyond SLACK, up to LARGEST_DEVIATION.
SLACK, LARGEST_DEVIATION = 1.0, 3.0
# A shift makes at least this share of its way in one step. Running means follow a slower drift.
ABRUPT_SHARE = 0.6
WARM_UP, SPAN = 10, 300
LEAST_THRESHOLD, THRESHOLD_FACTOR = 15.0, 2.5


def shift_threshold(x: np.ndarray) -> float:
    """A sum well above the largest that a typical node of `x`, [nodes, time], reaches."""
    peaks = _cumulative_sums(for_kernel(x[:: -(-len(x) // 2_000)]), np.inf)[1]
    typical = np.quantile(peaks[peaks > 0], 0.5, method="lower") if peaks.any() else 0.0
    return max(LEAST_THRESHOLD, THRESHOLD_FACTOR * float(typical))


def find_shifts(x: np.ndarray, threshold: float) -> np.ndarray:
    """The steps of `x`, [nodes, time], at which a shift becomes certain, judged from the past."""
    return _cumulative_sums(for_kernel(x), threshold)[0]


@kernel
def _cumulative_sums(x: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    shifted, peaks = np.zeros(x.shape, np.bool_), np.zeros(len(x))
    for node in range(len(x)):
        level = spread = above = below = previous = jump = 0.0
        seen = since = 0
        for t in range(x.shape[1]):
            deviation = x[node, t] - level
            if deviation != deviation:
                continue
            size = 1.25 * abs(deviation)  # for Gaussian noise, its mean is the standard deviation
            if seen >= WARM_UP and spread > 0:
                score = min(max(deviation / spread, -LARGEST_DEVIATION), LARGEST_DEVIATION)
                above, below = max(above + score - SLACK, 0.0), max(below - score - SLACK, 0.0)
                size = min(size, LARGEST_DEVIATION * spread)
            jump = max(jump, abs(x[node, t] - previous)) if above or below else 0.0
            previous = x[node, t]
            if seen:
                spread += (size - spread) / min(seen, SPAN)
            peaks[node] = max(peaks[node], above, below)
            if max(above, below) > threshold:
                shifted[node, t], above, below = jump > ABRUPT_SHARE * abs(deviation), 0.0, 0.0
                since = 0 if shifted[node, t] else since
            seen, since = seen + 1, since + 1
            level += deviation / min(since, SPAN)
    return shifted, peaks

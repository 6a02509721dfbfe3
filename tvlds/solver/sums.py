"""Sum transitions into Gram and cross matrices."""

import numpy as np


def sum_transitions(x: np.ndarray, inputs: np.ndarray, lags: int, bias: bool) -> tuple:
    """Gram, cross, energy and count for x, [trajectories, nodes, time, dim]."""
    steps = x.shape[2]
    parts = [x[:, :, lags - 1 - lag : steps - 1 - lag] for lag in range(lags)]
    parts += [inputs[:, :, lags - 1 : -1], np.ones((*parts[0].shape[:3], int(bias)))]
    z, y = np.concatenate(parts, axis=-1), x[:, :, lags:].astype(np.float64)
    complete = (np.isfinite(z).all(-1) & np.isfinite(y).all(-1))[..., None]
    z, y = np.where(complete, z, 0), np.where(complete, y, 0)
    sums = (z.mT @ z).sum(0), (y.mT @ z).sum(0), (y * y).sum((0, 2))
    return *sums, complete.sum((0, 2, 3)).astype(float), bool(np.isinf(x).any())

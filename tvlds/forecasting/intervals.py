"""Prediction intervals from the quantiles of held-out, standardised forecast errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy.special import ndtr, ndtri

from tvlds.errors import InputError

NORMAL_SCORES = np.linspace(-4, 4, 81)
FEWEST_ERRORS = 30


@dataclass(frozen=True, eq=False)
class Calibration:
    """Quantiles of (observed − mean) / standard deviation, shared by all nodes.

    Attributes:
        quantiles: [horizons, dim, scores], at the probabilities of `NORMAL_SCORES`. The last
            horizon serves every longer one.
        count: the number of one-step errors behind them, [dim]
    """

    quantiles: np.ndarray
    count: np.ndarray

    @classmethod
    def gaussian(cls, dim: int) -> Calibration:
        return cls(np.tile(NORMAL_SCORES, (1, dim, 1)), np.zeros(dim, dtype=np.int64))

    @classmethod
    def from_errors(cls, errors: np.ndarray) -> Calibration:
        """Calibrate on `errors`, [samples, horizons, dim], with NaN where none was observed.

        A horizon with too few errors takes the one before; the first falls back on the Gaussian.
        """
        _, horizons, dim = errors.shape
        quantiles = np.tile(NORMAL_SCORES, (horizons, dim, 1))
        for horizon, variable in np.ndindex(horizons, dim):
            sample = errors[:, horizon, variable]
            sample = sample[np.isfinite(sample)]
            if len(sample) >= FEWEST_ERRORS:
                quantiles[horizon:, variable] = _quantiles(sample)
        return cls(quantiles, np.isfinite(errors[:, 0]).sum(axis=0))

    def multipliers(self, level: float, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """How many standard deviations from the mean the two bounds lie; each [steps, dim]."""
        check_level(level)
        score = -ndtri((1 - level) / 2)
        inside = min(score, NORMAL_SCORES[-1])
        horizon = np.minimum(np.arange(steps), len(self.quantiles) - 1)
        bounds = np.apply_along_axis(
            lambda row: np.interp([-inside, inside], NORMAL_SCORES, row), -1, self.quantiles
        )[horizon] * (score / inside)
        return np.minimum(bounds[..., 0], 0), np.maximum(bounds[..., 1], 0)


def check_level(level: float) -> None:
    if not isinstance(level, Real) or not 1e-6 < float(level) < 1:
        raise InputError(f"level is {level!r}, but it must lie between 0 and 1. For 90%, give 0.9.")


def interval_levels(level: float | Sequence[float]) -> dict[str, float]:
    """The levels asked for, each under the suffix of its columns. A lone number has no suffix.

    Example:
        >>> interval_levels([0.5, 0.975])
        {'_50': 0.5, '_97.5': 0.975}
    """
    if not isinstance(level, list | tuple | np.ndarray):
        check_level(level)  # type: ignore[arg-type]
        return {"": level}  # type: ignore[dict-item]
    if not len(level):
        raise InputError("level is empty. Give one probability or several, as in [0.5, 0.9].")
    for each in level:
        check_level(each)
    return {f"_{100 * each:.10g}": float(each) for each in level}


def _quantiles(sample: np.ndarray) -> np.ndarray:
    """Order statistic k stands for probability k / (n + 1), as in split conformal prediction.

    Beyond the extremes of the sample, the tails go on as a Gaussian's would.
    """
    reach = ndtri(len(sample) / (len(sample) + 1))
    inside = np.clip(NORMAL_SCORES, -reach, reach)
    quantiles = np.quantile(sample, ndtr(inside), method="weibull")
    return quantiles + (NORMAL_SCORES - inside) * sample.std()

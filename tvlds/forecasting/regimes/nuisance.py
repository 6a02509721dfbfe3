"""Functions of time that each node may follow in its own way: a trend, seasons, other cycles."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline
from scipy.linalg.lapack import dposv

KNOT_SPACING, MOST_KNOTS = 50, 60
LONGEST_FREE_SEASON, MOST_HARMONICS, DRIFTING_HARMONICS = 170, 24, 6
SHORT_RECORD = 120  # degrees of freedom
MEMORY = 40  # the steps over which the bias from fitting these functions is summed


class Nuisance:
    """A basis of functions of time.

    Attributes:
        trend: a spline basis, [time, k]
        periodic: orthonormal, and orthogonal to the trend, [time, k]
        columns: an orthonormal basis of both
    """

    def __init__(self, trend: np.ndarray, periodic: Sequence[np.ndarray] = ()) -> None:
        self.trend, self.periodic = trend, np.zeros((len(trend), 0))
        smooth = trend @ np.linalg.inv(np.linalg.cholesky(trend.T @ trend)).T
        if periodic:
            columns = np.hstack(periodic)
            columns = columns - smooth @ (smooth.T @ columns)
            values, vectors = np.linalg.eigh(columns.T @ columns)
            kept = values > 1e-6
            self.periodic = columns @ (vectors[:, kept] / np.sqrt(values[kept]))
        self.columns = np.hstack([smooth, self.periodic])

    def __len__(self) -> int:
        return self.columns.shape[1]

    def removed(self, values: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """`values`, [nodes, k, time], less their least-squares fits at the steps in `mask`."""
        basis, size = self.columns, len(self)
        flat = (values * mask[:, None]).reshape(-1, len(basis))
        coef = (flat @ basis).reshape(len(values), -1, size)
        identity = (1 + 1e-9) * np.eye(size)
        for node in np.flatnonzero(~mask.all(1)):
            missing = basis[~mask[node]]
            if (count := len(missing)) < size:  # Woodbury's identity
                gram = identity[:count, :count] - missing @ missing.T
                coef[node] += dposv(gram.T, missing @ coef[node].T)[1].T @ missing
            else:
                coef[node] = dposv((identity - missing.T @ missing).T, coef[node].T)[1].T
        return values - (coef.reshape(-1, size) @ basis.T).reshape(values.shape)

    def trend_rank(self, mask: np.ndarray) -> np.ndarray:
        """How many of the spline's columns each node's steps touch, [nodes]."""
        return (mask @ self.trend > 1e-3).sum(1, dtype=float)

    def leakage(self, mask: np.ndarray, trend_rank: np.ndarray) -> np.ndarray:
        """The sums of the first off-diagonals of each node's hat matrix, [nodes, MEMORY].

        They measure how much of a shock the fit spreads to later steps, which biases an
        autoregression. Those of a complete series are scaled to each node's gaps, except for
        short records with many gaps.
        """
        size = fft.next_fast_len(mask.shape[1] + MEMORY + 1, real=True)
        pairs = fft.irfft(np.abs(fft.rfft(mask.astype(np.float32), size)) ** 2, size)
        together = pairs[:, 1 : MEMORY + 1] / np.maximum(pairs[:, :1], 1)
        together /= (1 - np.arange(1, MEMORY + 1) / mask.shape[1]).clip(min=0.1)
        trend, periodic = self._diagonals
        sums = together * (trend_rank[:, None] / self.trend.shape[1] * trend + periodic)
        spare = mask.sum(1) - trend_rank - self.periodic.shape[1]
        for node in np.flatnonzero((spare > 0) & (spare < SHORT_RECORD) & (mask.mean(1) < 0.85)):
            steps = np.flatnonzero(mask[node])
            basis = self.columns[steps]
            hat = basis @ np.linalg.solve(basis.T @ basis + 1e-9 * np.eye(len(self)), basis.T)
            lags = np.abs(steps[:, None] - steps).ravel()
            sums[node] = np.bincount(lags, hat.ravel(), MEMORY + 1)[1 : MEMORY + 1] / 2
        return sums

    def step_scores(self, residuals: np.ndarray) -> np.ndarray:
        """The z-score of a change of level at each step, for unit residuals [..., time]."""
        flat = residuals.reshape(-1, len(self.columns))
        sums = (flat - flat @ self.columns @ self.columns.T).cumsum(-1).reshape(residuals.shape)
        return -np.roll(sums, 1, axis=-1) / np.roll(self._step_norms, 1)

    @cached_property
    def _step_norms(self) -> np.ndarray:
        explained = np.square(self.columns.cumsum(0)).sum(1)
        return np.sqrt((np.arange(1, len(explained) + 1) - explained).clip(min=0.5))

    @cached_property
    def _diagonals(self) -> list[np.ndarray]:
        return [
            np.array([np.vdot(part[lag:], part[:-lag]) for lag in range(1, MEMORY + 1)])
            for part in map(np.ascontiguousarray, np.hsplit(self.columns, [len(self.trend.T)]))
        ]


def spline(steps: int, spacing: float = KNOT_SPACING) -> np.ndarray:
    """B-splines with knots about `spacing` apart, [time, columns]."""
    degree = int(np.clip(2 * steps // spacing, 1, 3))
    inner = np.linspace(0, steps, int(np.clip(steps // spacing, 1, MOST_KNOTS)) + 1)
    knots = np.pad(inner, degree, mode="edge")
    return BSpline.design_matrix(np.arange(steps) + 0.5, knots, degree).toarray()


def harmonics(phases: np.ndarray, period: int, count: int) -> np.ndarray:
    """The cosine and the sine of each of a season's first harmonics, [time, columns]."""
    order = np.arange(1, min(count, period // 2) + 1)
    waves = np.exp(2j * np.pi * np.outer(phases, order) / period).view(float)
    return waves[:, : period - 1]  # the harmonic of two steps has no sine


def season_columns(phases: np.ndarray, period: int) -> np.ndarray:
    """A free shape for a season that is seen twice; a smooth one if it is rarer, or very long.

    From three cycles on, its first harmonics may grow or fade.
    """
    steps = len(phases)
    free = period <= min(steps // 2, LONGEST_FREE_SEASON)
    columns = harmonics(
        phases, period, period if free else np.clip(period // 12, 3, MOST_HARMONICS)
    )
    drifting = min(2 * DRIFTING_HARMONICS, steps // 24 * 2) if steps >= 3 * period else 0
    return np.hstack([columns, columns[:, :drifting] * np.linspace(-1, 1, steps)[:, None]])

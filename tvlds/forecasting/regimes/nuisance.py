"""Functions of time that each node may follow in its own way: a trend, seasons, other cycles."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.interpolate import BSpline
from scipy.ndimage import median_filter
from scipy.special import ndtri

KNOT_SPACING, MOST_KNOTS = 50, 60
LONGEST_FREE_SEASON, MOST_HARMONICS, DRIFTING_HARMONICS = 340, 24, 6
SHORT_RECORD = 120  # degrees of freedom
MEMORY = 40  # the steps over which the bias from fitting these functions is summed
PADDING, FLANK, LEAST_PEAK = 8, 8, 2.5


class Nuisance:
    """A basis over `steps` steps: a spline, and orthonormal columns for all that is periodic.

    Attributes:
        trend, periodic: [time, columns]
    """

    def __init__(self, trend: np.ndarray, periodic: Sequence[np.ndarray] = ()) -> None:
        self.trend, self.periodic = trend, np.zeros((len(trend), 0))
        if periodic:
            columns, smooth = np.hstack(periodic), np.linalg.qr(trend)[0]
            columns = columns - smooth @ (smooth.T @ columns)
            values, vectors = np.linalg.eigh(columns.T @ columns)
            kept = values > 1e-6
            self.periodic = columns @ (vectors[:, kept] / np.sqrt(values[kept]))
        self.columns = np.hstack([trend, self.periodic])

    def __len__(self) -> int:
        return self.columns.shape[1]

    def removed(self, values: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """`values`, [nodes, k, time], less their least-squares fits at the steps in `mask`."""
        basis, size = self.columns, len(self)
        flat = (values * mask[:, None]).reshape(-1, len(basis))
        coef = (flat @ basis).reshape(len(values), -1, size)
        whole = basis.T @ basis + 1e-9 * np.eye(size)
        complete = mask.all(1)
        coef[complete] = coef[complete] @ np.linalg.inv(whole)
        gappy, batch = np.flatnonzero(~complete), max(1, 2_000_000 // size**2)
        for nodes in np.split(gappy, range(batch, len(gappy), batch)):
            gram = np.empty((len(nodes), size, size))
            for each, node in zip(gram, nodes, strict=True):
                missing = basis[~mask[node]]
                np.matmul(missing.T, missing, out=each)
            coef[nodes] = np.linalg.solve(whole - gram, coef[nodes].mT).mT
        return values - (coef.reshape(-1, size) @ basis.T).reshape(values.shape)

    def trend_rank(self, mask: np.ndarray) -> np.ndarray:
        """How many of the spline's columns each node's steps touch, [nodes]."""
        return (mask @ self.trend > 1e-3).sum(1)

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
        basis = self._orthonormal
        sums = (residuals - residuals @ basis @ basis.T).cumsum(-1)
        return -np.roll(sums, 1, axis=-1) / np.roll(self._step_norms, 1)

    @cached_property
    def _orthonormal(self) -> np.ndarray:
        return np.hstack([np.linalg.qr(self.trend)[0], self.periodic])

    @cached_property
    def _step_norms(self) -> np.ndarray:
        explained = np.square(self._orthonormal.cumsum(0)).sum(1)
        return np.sqrt((np.arange(1, len(explained) + 1) - explained).clip(min=0.5))

    @cached_property
    def _diagonals(self) -> list[np.ndarray]:
        return [
            np.array([np.vdot(part[lag:], part[:-lag]) for lag in range(1, MEMORY + 1)])
            for part in map(np.ascontiguousarray, np.hsplit(self._orthonormal, [len(self.trend.T)]))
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
        phases, period, period if free else np.clip(period // 16, 3, MOST_HARMONICS)
    )
    drifting = min(2 * DRIFTING_HARMONICS, steps // 24 * 2) if steps >= 3 * period else 0
    return np.hstack([columns, columns[:, :drifting] * np.linspace(-1, 1, steps)[:, None]])


def cycle_columns(steps: int, frequency: float) -> np.ndarray:
    """A sinusoid whose amplitude and phase may drift, [time, 4]."""
    wave = np.exp(2j * np.pi * frequency * np.arange(steps))
    return np.column_stack([wave, wave * np.linspace(-1, 1, steps)]).view(float)


def spectral_line(residuals: np.ndarray) -> float | None:
    """The frequency of the clearest sharp peak in the mean spectrum of rows [series, time]."""
    steps = residuals.shape[1]
    spectra = fft.rfft(residuals.astype(np.float32), PADDING * steps)
    power = (spectra.real**2 + spectra.imag**2).mean(0)
    plain = power[::PADDING]
    if not np.median(plain) > 0:
        return None
    background = np.maximum(
        median_filter(plain, 2 * FLANK + 1, mode="mirror"), np.median(plain) / 2
    )
    # The cube root of a mean of periodograms is close to normal (Wilson and Hilferty).
    root = np.cbrt(power / background.repeat(PADDING)[: len(power)])
    spread = 1.48 * np.median(np.abs(root[::PADDING] - 1))
    needed = max(1 - ndtri(0.002 / steps) * spread, np.cbrt(LEAST_PEAK))
    if root.max() <= needed:
        return None
    return float(np.argmax(power * (root > needed))) / (PADDING * steps)

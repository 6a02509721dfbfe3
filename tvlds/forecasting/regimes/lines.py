"""Cycles that are no season, such as tides: sharp lines in the spectrum of the residuals."""

from __future__ import annotations

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter

from tvlds.forecasting.regimes.nuisance import Nuisance

PADDING = 8
FLANK = 8  # Fourier frequencies on either side that measure the background
LEAST_PEAK = 2.5  # times the background


def cycle_columns(steps: int, frequency: float) -> np.ndarray:
    """A sinusoid whose amplitude and phase may drift, [time, 4]."""
    wave = np.exp(2j * np.pi * frequency * np.arange(steps))
    return np.column_stack([wave, wave * np.linspace(-1, 1, steps)]).view(float)


def spectral_lines(residuals: np.ndarray, nuisance: Nuisance, most: int) -> list[float]:
    """The frequencies of sharp peaks in the mean spectrum of [series, time], clearest first."""
    steps = residuals.shape[1]
    found: list[float] = []
    size = fft.next_fast_len(steps, real=True)
    # The share of noise at each frequency that the fit of the nuisance terms has left.
    left = 1 - _power(nuisance.columns.T, size).sum(0) / steps
    while len(found) < most and (frequency := _clearest_line(residuals, left, size)):
        found.append(frequency)
        basis = np.linalg.qr(cycle_columns(steps, frequency))[0]
        residuals = residuals - residuals @ basis @ basis.T
    return found


def _clearest_line(residuals: np.ndarray, left: np.ndarray, size: int) -> float | None:
    steps, power = residuals.shape[1], _power(residuals, PADDING * size).mean(0)
    clear = np.flatnonzero(left > 0.5)
    plain = power[PADDING * clear] / left[clear]
    if len(clear) < FLANK or not np.median(plain) > 0:
        return None
    flank = int(np.clip(steps // 100, FLANK, 3 * FLANK))
    background = median_filter(plain, 2 * flank + 1, mode="mirror").clip(min=np.median(plain) / 2)
    ratio = power / np.interp(np.arange(len(power)), PADDING * clear, background)
    # Noise that all series share leaves the mean periodogram an exponential tail.
    low, high = np.quantile(plain / background, [0.6, 0.9])
    needed = max(high + (high - low) / np.log(4) * np.log(10 * steps), LEAST_PEAK)
    return float(np.argmax(power * (ratio > needed))) / (PADDING * size) or None


def _power(rows: np.ndarray, size: int) -> np.ndarray:
    spectra = fft.rfft(rows.astype(np.float32), size)
    return spectra.real**2 + spectra.imag**2

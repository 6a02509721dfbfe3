"""The evidence that a network's series repeat with a given period.

A season puts power at the harmonics of its period and none between them, while trends, random
walks and damped oscillations have smooth spectra. So each harmonic is compared with the
frequencies beside it, and the comparisons are combined into one Bayes factor.
"""

from __future__ import annotations

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter, uniform_filter1d

SAMPLE_SERIES, SAMPLE_VALUES = (8, 256), 60_000
FLANK = 8  # Fourier frequencies on either side of a harmonic that measure the background
MOST_INDEPENDENT = 24  # more series would pass off the background's curvature as a season
ROUNDING = 1e-5  # of a standardised series
SLOPES = np.array([-4, -3, -2, -1, 0, 1, 2.0])  # the background is locally a power of the frequency
SIGNAL_TO_NOISE = np.array([0, 0.5, 2, 8, 32, 256, 4096])  # the prior of a harmonic's strength


def sample_series(x: np.ndarray) -> np.ndarray:
    """A seeded sample of the series in `x`, [nodes, time, dim], as [series, time].

    Gaps are interpolated, spikes clipped, and constant or mostly empty series left out.
    """
    nodes, steps, dim = x.shape
    while steps > 256 and fft.next_fast_len(steps - 1) != steps - 1:
        steps -= 1
    wanted = int(np.clip(SAMPLE_VALUES // steps, *SAMPLE_SERIES))
    drawn = np.random.default_rng(0).choice(nodes * dim, min(nodes * dim, 4 * wanted), False)
    rows = x[drawn // dim, :steps, drawn % dim].astype(float)
    seen = np.isfinite(rows)
    usable = (seen.sum(1) >= max(4, seen.sum(1).max() / 2)) & (
        rows.max(1, where=seen, initial=-np.inf) > rows.min(1, where=seen, initial=np.inf)
    )
    rows, seen, time = rows[usable][:wanted], seen[usable][:wanted], np.arange(steps)
    if not len(rows):
        return rows
    for row, known in zip(rows, seen, strict=True):
        row[~known] = np.interp(time[~known], time[known], row[known])
    low, high = np.quantile(rows, [0.05, 0.95], axis=1, keepdims=True)
    margin = np.where(high > low, 2 * (high - low), np.inf)
    return _standardised(rows.clip(low - margin, high + margin))


def _standardised(rows: np.ndarray, least_spread: float = 0) -> np.ndarray:
    """Zero mean and unit variance; zero throughout for a row that varies by `least_spread`."""
    centred = rows - rows.mean(1, keepdims=True)
    spread = centred.std(1, keepdims=True)
    return centred / np.where(spread > least_spread, spread, np.inf)


def _compressed(rows: np.ndarray) -> np.ndarray:
    """Logarithmic in the tails, so that cycles of unequal height count alike."""
    time = _standardised(np.arange(rows.shape[1])[None].astype(float))
    slope = (rows * time).mean(1, keepdims=True)
    # A strong trend would decide which stretch of time lies in the tails.
    rows = rows - time * slope * (slope**2 > rows.var(1, keepdims=True) / 3)
    centred = rows - np.median(rows, axis=1, keepdims=True)
    size = np.abs(centred)
    scale = np.maximum(np.quantile(size, 0.25, axis=1), size.mean(1) / 10)[:, None]
    return _standardised(np.arcsinh(centred / np.maximum(scale, ROUNDING)), ROUNDING)


def _prewhitened(rows: np.ndarray) -> np.ndarray:
    """The innovations of each row's first-order autoregression, [rows, time - 1]."""
    past, present = _standardised(rows[:, :-1], ROUNDING), _standardised(rows[:, 1:], ROUNDING)
    errors = present - (past * present).mean(1, keepdims=True).clip(min=0) * past
    return _standardised(_standardised(errors, ROUNDING).clip(-4, 4))


def _phase_sums(rows: np.ndarray, phases: np.ndarray, period: int) -> np.ndarray:
    """Each row's sum at each phase, [rows, period]."""
    cells = (np.arange(len(rows))[:, None] * period + phases).ravel()
    return np.bincount(cells, rows.ravel(), len(rows) * period).reshape(len(rows), period)


def _less_profile(rows: np.ndarray, phases: np.ndarray, period: int) -> np.ndarray:
    if period == 1:
        return rows
    counts = np.bincount(phases, minlength=period).clip(min=1)
    return rows - (_phase_sums(rows, phases, period) / counts)[:, phases]


class Spectrum:
    """Prewhitened series, split into the network's mean and the deviations from it.

    The mean is one series however many nodes share its noise. The deviations count as so many
    independent series as their likeness at neighbouring frequencies allows.
    """

    def __init__(self, series: np.ndarray) -> None:
        self.series, self.steps = series, series.shape[1] - 1
        compressed = _compressed(series * (np.diff(series).std(1, keepdims=True) > ROUNDING))
        mean = compressed.mean(0, keepdims=True)
        self.rows = _prewhitened(np.concatenate([mean, compressed - mean]))
        deviations = fft.rfft(self.rows[1:])
        power = _power(deviations).sum(0)
        shared = _power((deviations[:, 1:] * deviations[:, :-1].conj()).sum(0))
        apart, shared = (
            uniform_filter1d(each, 2 * FLANK + 1) for each in (power[1:] * power[:-1], shared)
        )
        # Halved, since a few shared factors give heavier tails than their variance suggests.
        count = ((1 + apart / np.maximum(shared, 1e-300)) / 2).clip(1, MOST_INDEPENDENT)
        self.independent = np.stack([np.ones_like(count), count])

    def without(self, phases: np.ndarray, period: int) -> Spectrum:
        """What is left of the series once their seasonal profiles are removed."""
        counts = np.bincount(phases, minlength=period).clip(min=1)
        rises = _phase_sums(np.diff(self.series), phases, period) / counts
        profile = (rises - rises.mean(1, keepdims=True)).cumsum(1)
        return Spectrum(self.series - profile[:, np.append(phases[0] - 1, phases)])

    def harmonics(self, phases: np.ndarray, period: int, beyond: int = 1) -> np.ndarray:
        """The power at each harmonic, [2, period // 2], from the phases seen at least twice.

        Args:
            beyond: a divisor of the period whose profile is removed first
        """
        rows = _less_profile(self.rows, phases % beyond, beyond)
        counts = np.bincount(phases, minlength=period)
        profile = _phase_sums(rows, phases, period) * (counts > 1) / counts.clip(min=1) ** 0.5
        return _by_channel(_power(fft.rfft(profile)))[:, 1:] / max((counts > 1).sum(), 1)

    def evidence(
        self, phases: np.ndarray, period: int, length: float, counted: np.ndarray, beyond: int
    ) -> float:
        """The log Bayes factor of a season against none.

        Args:
            length: the mean number of steps in a cycle
            counted: which harmonics to count, [period // 2]
        """
        if not counted.any():
            return -np.inf
        residual, cycles = _less_profile(self.rows, phases, period), self.steps / length
        between = _by_channel(_power(fft.rfft(residual))) / self.steps
        centre = (1 + np.flatnonzero(counted)) * cycles
        flanks = np.rint(centre).astype(int)[:, None] + np.arange(-FLANK, FLANK + 1)
        inside = (flanks > 0) & (flanks < between.shape[1])
        flanks = flanks.clip(1, between.shape[1] - 1)
        share = _residual_share(self.steps, length)[flanks] * inside
        power = self.harmonics(phases, period, beyond)[:, counted]
        n = self.independent[:, flanks[:, FLANK].clip(max=self.independent.shape[1] - 1)]
        n = n * min(cycles - 1, 1)
        own = np.where(2 * (1 + np.flatnonzero(counted)) == period, 0.5, 1)  # 0.5: no sine part

        # Whittle's likelihood for n series, with the background's level integrated out. The axes
        # are channel, harmonic, signal-to-noise ratio and the background's slope.
        shape = (flanks / centre[:, None])[..., None] ** SLOPES
        background = np.einsum("chf,hfs->chs", between[:, flanks] * inside, 1 / shape) + 1e-9
        total = (
            background[:, :, None] + ((own * power)[..., None] / (1 + SIGNAL_TO_NOISE))[..., None]
        )
        cost = (own + share.sum(1))[:, None, None] * np.log(total)
        cost += np.einsum("hf,hfs->hs", share, np.log(shape))[:, None]
        cost += np.outer(own, np.log1p(SIGNAL_TO_NOISE))[..., None]
        likelihood = _log_mean_exp(-n[..., None, None] * cost)
        each = _log_mean_exp(likelihood - likelihood[..., :1])
        # A season has its first 1, 2, 4, ... or all harmonics, in either channel or in both.
        used = np.unique((2 ** np.arange(len(centre).bit_length() + 1)).clip(max=len(centre)))
        prior = 1 / np.arange(1, len(used) + 1)
        mean, deviations = _log_mean_exp(each.cumsum(1)[:, used - 1] + np.log(prior / prior.mean()))
        return float(_log_mean_exp(np.array([mean, deviations, mean + deviations])))

    def likely_periods(self, longest: int, count: int = 4) -> set[int]:
        """Periods worth a test: those of the highest spectral peaks and autocorrelations."""
        padded = fft.next_fast_len(8 * self.steps, real=True)
        power = _by_channel(_power(fft.rfft(self.rows, padded)))
        periods, found = np.arange(2, longest + 1), set()
        counts = (self.steps - 1) // periods
        owner = np.arange(len(periods)).repeat(counts)
        multiples = periods[owner] * (1 + np.arange(len(owner)) - (counts.cumsum() - counts)[owner])
        pairs = np.bincount(owner, self.steps - multiples)
        for channel in power[power.sum(1) > 1e-9]:
            background = median_filter(channel[::8], 4 * FLANK + 1, mode="mirror").repeat(8)
            ratio = channel / (background[: len(channel)] + 1e-9)
            covariance = fft.irfft(np.sqrt(ratio), padded)[: self.steps]
            comb = np.bincount(owner, covariance[multiples]) / pairs**0.5
            for score in comb, ratio[np.rint(padded / periods).astype(int) - (periods == 2)]:
                around = np.pad(score, 1, constant_values=-np.inf)
                peaks = np.flatnonzero((score >= around[:-2]) & (score >= around[2:]))
                found |= set(periods[peaks[np.argsort(-score[peaks])[:count]]].tolist())
        return found


def _residual_share(steps: int, length: float) -> np.ndarray:
    """The share of white noise at each Fourier frequency that removing phase means leaves."""
    cycles, extra = divmod(steps, length)
    turns = np.arange(steps // 2 + 1) * length / steps
    turns -= np.rint(turns)
    removed = sum(
        phases * visits * (np.sinc(visits * turns) / np.sinc(turns)) ** 2
        for phases, visits in ((extra, cycles + 1), (length - extra, cycles))
    )
    return np.maximum(1 - removed / steps, 0)


def _power(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _by_channel(power: np.ndarray) -> np.ndarray:
    return np.stack([power[0], power[1:].mean(0)])


def _log_mean_exp(values: np.ndarray) -> np.ndarray:
    top = values.max(-1)
    return top + np.log(np.exp(values - top[..., None]).mean(-1))

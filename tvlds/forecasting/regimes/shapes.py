"""The evidence on each node's seasonal shape: the first harmonics of every season."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvlds.forecasting.regimes.autoregression import regress
from tvlds.forecasting.regimes.dynamics import PREFERENCE, typical_value
from tvlds.forecasting.regimes.evidence import Evidence, block_length, block_sums, in_blocks, solve
from tvlds.forecasting.regimes.nuisance import KNOT_SPACING, Nuisance, harmonics, spline
from tvlds.forecasting.regimes.series import Series

HARMONICS = 3
# Shapes are alike if no harmonic differs by this share of the network's seasonal amplitude.
SHAPE_TOLERANCE = 0.2


def measure_shapes(
    series: Series, seasons: Sequence[tuple[np.ndarray, int]]
) -> tuple[Evidence, np.ndarray]:
    """The evidence, in units of the typical seasonal amplitude, and each column's season.

    A shape is taken in the data's units, or relative to each node's level or to its noise,
    whichever makes the nodes most alike.
    """
    length, longest = series.x.shape[-1], max(period for _, period in seasons)
    columns, owner = [], []
    frequency: list[float] = []
    for number, (phases, period) in enumerate(seasons):
        of_other_seasons = frequency.copy()
        for index, column in enumerate(harmonics(phases, period, HARMONICS).T):
            own = (index // 2 + 1) / period
            if all(abs(own - other) * length > 0.5 for other in of_other_seasons):
                columns.append(column)
                frequency.append(own)
                owner.append(number)
    nuisance = Nuisance(spline(length, max(KNOT_SPACING, 3 * longest)))
    waves = np.array(columns), np.array(frequency)
    parts = [_summary(*block, *waves, nuisance) for block in series.blocks()]
    precision, cross, scores, seen, noise = map(np.concatenate, zip(*parts, strict=True))
    evidence = Evidence.of(precision, cross, scores, seen, block_length(length))

    known = np.isfinite(noise)
    sizes = [np.ones_like(noise), noise * series.scale]
    if (series.level[known] > 0).all():
        sizes.append(series.level)
    factors = [np.where(known, series.scale / np.where(known, size, 1), 1) for size in sizes]
    factors = [(each / typical_value(each, known))[..., None] for each in factors]
    differences = [evidence.rescaled(each).heterogeneity() for each in factors]
    differences[0] *= PREFERENCE
    evidence = evidence.rescaled(factors[int(np.argmin(differences))]).with_prior()
    amplitude = np.linalg.norm(solve(evidence.precision, evidence.cross), axis=-1)
    unit = typical_value(amplitude, known & (amplitude > 0))
    return evidence.rescaled(np.ones_like(cross) / unit[:, None]), np.array(owner)


def _summary(
    x: np.ndarray, inputs: np.ndarray, waves: np.ndarray, frequency: np.ndarray, nuisance: Nuisance
) -> tuple[np.ndarray, ...]:
    """The arrays of `Evidence`, and the spread of the residuals, [nodes, dim].

    The noise at each harmonic is that of a first-order autoregression of the residuals.
    """
    mask = ~(np.isnan(x).any(1) | np.isnan(inputs).any(1))
    x, inputs = (np.where(mask[:, None], each, 0) for each in (x, inputs))
    fit = regress(x, np.broadcast_to(waves, (len(x), *waves.shape)), inputs, mask, nuisance)[0]
    residuals, variance = fit.residuals, fit.variance
    paired = mask[:, None, 1:] & mask[:, None, :-1]
    past, present = residuals[..., :-1] * paired, residuals[..., 1:] * paired
    memory = ((past * present).sum(-1) / np.square(past).sum(-1).clip(min=1e-300)).clip(-0.9, 0.99)
    response = np.abs(1 - memory[..., None] * np.exp(2j * np.pi * frequency))
    shock = np.sqrt(variance * (1 - memory**2))[..., None]
    root = response / shock  # one over the square root of the spectrum
    precision = root[..., None] * fit.gram[:, None] * root[..., None, :]
    cross = (precision @ fit.coef[..., None])[..., 0]
    innovations = np.concatenate([residuals[..., :1], present - memory[..., None] * past], axis=-1)
    scores = block_sums(innovations / shock, fit.columns) * root[:, None].astype(np.float32)
    seen = in_blocks(mask).any(-1) & np.isfinite(variance).any(1, keepdims=True)
    return precision, cross, scores, seen, np.sqrt(variance)

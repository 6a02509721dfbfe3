"""The evidence on each node's dynamics, once all that is not dynamics is accounted for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tvlds.forecasting.regimes.autoregression import Regression, autoregress, unbiased
from tvlds.forecasting.regimes.evidence import Evidence, block_length, block_sums, in_blocks
from tvlds.forecasting.regimes.lines import cycle_columns, spectral_lines
from tvlds.forecasting.regimes.nuisance import Nuisance, season_columns, spline
from tvlds.forecasting.regimes.series import Series

MOST_LAGS, STEPS_PER_COEFFICIENT = 3, 30
MOST_CYCLES, STEPS_PER_CYCLE = 8, 40
SAMPLE_VALUES = 100_000
PREFERENCE = 0.5  # other units must leave at most this share of the differences between nodes


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The evidence on A, in standard deviations of the variables.

    Attributes:
        units: what turns an entry of A into standard deviations, [dim, lags * dim]
        cycles: the periods, in steps, of the cycles that were found beside the seasons
        informed: the nodes whose data says anything, [nodes]
    """

    evidence: Evidence
    units: np.ndarray
    cycles: list[float]
    informed: np.ndarray


def measure_dynamics(
    series: Series, seasons: Sequence[tuple[np.ndarray, int]], lags: int | None
) -> Dynamics:
    """Fit every node. `seasons` holds each season's phases and period; `lags=None` chooses."""
    length = series.x.shape[-1]
    periodic = [season_columns(*season) for season in seasons]
    sample = series.sample(SAMPLE_VALUES)
    cycles: list[float] = []
    for _ in range(2):  # strong cycles can hide weak ones
        nuisance = _nuisance(length, 1, periodic)
        fit = autoregress(*sample, 1, nuisance)
        standard = np.concatenate(fit.residuals / np.sqrt(fit.variance)[..., None])
        room = min(MOST_CYCLES, length // STEPS_PER_CYCLE) - len(cycles)
        found = spectral_lines(standard, nuisance, room)
        cycles += [1 / frequency for frequency in found]
        periodic += [cycle_columns(length, frequency) for frequency in found]
        if len(found) in (0, room):
            break
    lags = lags or _choose_lags(*sample, periodic)

    nuisance = _nuisance(length, lags, periodic)
    parts = [_summary(autoregress(*block, lags, nuisance), nuisance) for block in series.blocks()]
    precision, cross, scores, seen, spread, noise = map(np.concatenate, zip(*parts, strict=True))
    del parts  # the scores are as large as the series, so no copy stays longer than it must
    evidence = Evidence.of(precision, cross, scores, seen, block_length(length - lags))
    del scores
    informed = np.isfinite(noise) & (spread > 0)
    typical = typical_value(spread * series.scale, informed)
    # Nodes may share A in the variables' own units, or once each node has its units for each.
    shared = evidence.rescaled(1 / _units(series.scale / typical, lags))
    if series.used.sum() > 1:
        ratio = typical_value(spread / noise, informed)
        own = evidence.rescaled(_units(np.where(informed, noise * ratio, 1), lags))
        if own.heterogeneity() < PREFERENCE * shared.heterogeneity():
            shared = own
    return Dynamics(shared.with_prior(), _units(typical, lags), cycles, informed.any(1))


def typical_value(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each variable's median over the nodes where it is `known`, or 1; both are [nodes, dim]."""
    pairs = zip(values.T, known.T, strict=True)
    return np.array([np.median(each[where]) if where.any() else 1.0 for each, where in pairs])


def _units(spread: np.ndarray, lags: int) -> np.ndarray:
    return np.tile(spread, lags)[..., None, :] / spread[..., None]


def _nuisance(length: int, lags: int, periodic: list[np.ndarray]) -> Nuisance:
    return Nuisance(spline(length - lags), [columns[lags:] for columns in periodic])


def _choose_lags(x: np.ndarray, inputs: np.ndarray, periodic: list[np.ndarray]) -> int:
    """By Schwarz's criterion, summed over nodes. Gaps may cost half of the transitions at most."""
    dim, length = x.shape[1:]
    runs, counts = ~np.isnan(x).any(1), []
    for _ in range(min(MOST_LAGS, length // (dim * STEPS_PER_COEFFICIENT))):
        runs = runs[:, 1:] & runs[:, :-1]
        counts.append(runs.sum())
    most = sum(2 * count > counts[0] for count in counts)
    if most < 2:
        return 1
    fit = autoregress(x, inputs, most, _nuisance(length, most, periodic))
    gram, variance = fit.gram + 1e-9 * np.eye(dim * most), fit.variance
    # In the Cholesky basis, each column's square is what it explains beyond the earlier ones.
    gains = np.square(fit.coef @ np.linalg.cholesky(gram)) / variance[..., None]
    cost = np.isfinite(variance) * np.log(fit.freedom.clip(min=2))[:, None]
    net = (gains - cost[..., None] * (gains > 0)).sum((0, 1)).reshape(most, dim).sum(1)
    return 1 + int(net.cumsum().argmax())


def _summary(fit: Regression, nuisance: Nuisance) -> tuple[np.ndarray, ...]:
    """The arrays of `Evidence`, then the spread of the anomalies and of the noise, [nodes, dim]."""
    gram, variance, count = fit.gram, fit.variance, fit.mask.sum(1).clip(min=1)
    coef, inflation = unbiased(fit, nuisance)
    weight = 1 / (inflation[:, None] ** 2 * variance)
    precision = weight[..., None, None] * gram[:, None]
    cross = (precision @ coef[..., None])[..., 0]
    size = np.sqrt(weight / variance * (count / fit.freedom.clip(min=1))[:, None])
    scores = block_sums(fit.residuals * size[..., None], fit.columns)
    seen = in_blocks(fit.mask).any(-1) & (weight > 0).any(1, keepdims=True)
    spread = np.einsum("ljj->lj", gram)[:, : variance.shape[1]] / count[:, None]
    return precision, cross, scores, seen, np.sqrt(spread), np.sqrt(variance)

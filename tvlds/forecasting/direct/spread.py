"""The size of a forecast's error, learned from held-out errors, and the intervals from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import nnls

from tvlds.design.past import Past
from tvlds.estimators.tuning.regression import ratio
from tvlds.forecasting.intervals import FEWEST_ERRORS, Calibration

SIGNS = 7
# A volatility from n values is uncertain, so its square counts as 1 + YOUTH / n times as large.
YOUTH = 3.0
# Later errors exceed those held out from n independent origins by the factor 1 + NOVELTY / √n.
NOVELTY = 0.25
MOST_ERRORS = 20_000


@dataclass(frozen=True, eq=False)
class Unrest:
    """What a node's past says of its errors. Arrays are [horizons or 1, origins, nodes].

    Attributes:
        sizes: three volatilities and the scale, along a first axis
        usual: the running mean over the span of the longest volatility
        zeros: the share of recent values that were 0
    """

    sizes: np.ndarray
    last: np.ndarray
    usual: np.ndarray
    count: np.ndarray
    age: np.ndarray
    zeros: np.ndarray

    @classmethod
    def of(cls, past: Past, nodes: int) -> Unrest:
        """Of the first `nodes` nodes."""
        zeros = past.smooth((past.observed == 0).to(past.counted), 100, past.counted)
        sizes = [past.volatility(span) for span in (3, 15, 100)]
        others = (
            past.last,
            past.smooth(past.observed, 100, past.counted),
            past.count,
            past.age,
            zeros,
        )
        stacked = torch.stack([*sizes, past.scale, *others])
        values = stacked[:, :nodes].permute(0, 3, 2, 1).contiguous().numpy()
        return cls(values[:4], *values[4:])

    def signs(self, mean: np.ndarray, nonnegative: bool) -> np.ndarray:
        """Quantities in the data's units that the error may grow with, [SIGNS, *mean.shape]."""
        level = ratio(mean.clip(0), self.usual).clip(max=20) * nonnegative
        signs = [*self.sizes, np.abs(mean - self.last)]
        signs += [self.sizes[2] * level, self.sizes[2] * np.sqrt(level)]
        youth = np.sqrt(1 + YOUTH / np.maximum(self.count, 1))
        return np.stack(np.broadcast_arrays(*signs)) * youth


@dataclass(frozen=True, eq=False)
class Spread:
    """The expected absolute error as a sum of `Unrest.signs`, and the quantiles in that unit.

    Attributes:
        weights: [horizons, SIGNS]
        growth: the usual error at each horizon, which never falls
    """

    horizons: np.ndarray
    weights: np.ndarray
    growth: np.ndarray
    calibration: Calibration

    def expected(self, signs: np.ndarray, age: np.ndarray, horizons: np.ndarray) -> np.ndarray:
        """The expected absolute error. After a gap it is that of a longer horizon."""
        weights = np.stack([np.interp(horizons, self.horizons, each) for each in self.weights.T])
        ahead = horizons[:, None, None]
        longer = self._usual(ahead + age) / self._usual(np.minimum(ahead, self.horizons[-1]))
        return np.einsum("jh,jh...->h...", weights, signs) * longer

    def bounds(
        self, mean: np.ndarray, size: np.ndarray, zeros: np.ndarray, levels: Sequence[float]
    ) -> list[np.ndarray]:
        """The lower and upper bound of each level. Arrays are [steps, origins, nodes]."""
        steps, bounds = np.arange(1, len(mean) + 1), []
        for level in levels:
            low, high = (
                np.interp(steps, self.horizons, each[:, 0])[:, None, None]
                for each in self.calibration.multipliers(level, len(self.horizons))
            )
            # Where zeros are common and within reach, the interval includes them.
            idle = (zeros > (1 - level) / 2) & (mean < 2 * size)
            bounds += [np.minimum(mean + low * size, np.where(idle, 0, np.inf)), mean + high * size]
        return bounds

    def _usual(self, horizon: np.ndarray) -> np.ndarray:
        """Beyond the last fitted horizon, errors grow as they did up to it, at most like √h."""
        logs, last = np.log(self.horizons), self.horizons[-1]
        start = np.searchsorted(self.horizons, last / 4, side="right").clip(1) - 1
        power = 0.5
        if last >= 4:
            rise = np.log(self.growth[-1] / self.growth[start])
            power = min(rise / max(logs[-1] - logs[start], 1e-9), 0.5)
        return (
            np.interp(horizon, self.horizons, self.growth) * np.maximum(horizon / last, 1) ** power
        )


def fit_spread(
    unrest: Unrest,
    mean: np.ndarray,
    errors: np.ndarray,
    horizons: np.ndarray,
    nonnegative: bool,
    span: int,
) -> Spread:
    """Learn from held-out forecasts and their errors, [horizons, origins, nodes], NaN for none.

    Args:
        span: the number of steps that the origins cover
    """
    usable = ~np.isnan(errors) & (unrest.sizes[2] > 0)
    if (fresh := usable & (unrest.age == 0)).sum() >= usable.sum() / 4:
        usable = fresh
    stride = -(-usable.sum(axis=(1, 2)).max() // MOST_ERRORS) or 1
    signs = unrest.signs(mean, nonnegative)
    weights, growth = np.zeros((len(horizons), SIGNS)), np.ones(len(horizons))
    scores = np.full((MOST_ERRORS, len(horizons), 1), np.nan)
    for index, horizon in enumerate(horizons):
        kept = np.flatnonzero(usable[index])[::stride]
        basis, error = signs[:, index].reshape(SIGNS, -1)[:, kept].T, errors[index].ravel()[kept]
        if len(kept) < FEWEST_ERRORS:  # as for a Gaussian random walk, from the horizon before
            earlier = weights[index - 1] if index else 1.25 * np.eye(SIGNS)[2]
            factor = np.sqrt(horizon / (horizons[index - 1] if index else 1))
            weights[index], growth[index] = earlier * factor, growth[index - 1] * factor
            continue
        weights[index] = _absolute_error_weights(basis, np.abs(error))
        growth[index] = np.minimum(np.abs(error) / basis[:, 2], 100).mean() + 1e-12
        novelty = 1 + NOVELTY * np.sqrt(horizon / span)
        scores[: len(kept), index, 0] = novelty * ratio(error, basis @ weights[index])
    return Spread(horizons, weights, np.maximum.accumulate(growth), Calibration.from_errors(scores))


def _absolute_error_weights(signs: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Non-negative regression in which each row counts relative to its expected error."""
    weights = np.array([0, 1, 1, 0, 0, 0, 0]) / 2
    for _ in range(3):
        expected = signs @ weights
        rows, target = signs / expected[:, None], error / expected
        target = np.minimum(target, 6 * np.quantile(target, 0.9) + 1)
        found = nnls(rows, target, maxiter=1000)[0]
        # A part of the long-run volatility always stays, so that no interval is empty.
        weights = found + 0.05 * np.eye(SIGNS)[2] * (
            np.median(ratio(signs @ found, signs[:, 2])) + 1e-9
        )
    return weights

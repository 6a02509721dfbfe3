"""Each node's own autoregression, beside its trend, seasons, inputs and level shifts."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtri

from tvlds.forecasting.regimes.nuisance import MEMORY, Nuisance

OUTLIER, SHIFT = 3.75, 4.3  # in standard deviations
LEAP = 4.5  # times the upper quartile of the changes from step to step
PASSES = 4  # each may find one more level shift
FEWEST_FREEDOM = 6
ROUNDING = 1e-7  # of a standardised series


@dataclass(eq=False)
class Regression:
    """Least-squares fits to the transitions in `mask`, with all else partialled out.

    Attributes:
        coef: [nodes, rows, features]
        columns, residuals: [nodes, features, time] and [nodes, rows, time]; zero outside `mask`
        mask: [nodes, time]
        trend_rank, freedom: the degrees of freedom of trend and shifts, and of the residuals
    """

    coef: np.ndarray
    columns: np.ndarray
    residuals: np.ndarray
    mask: np.ndarray
    trend_rank: np.ndarray
    freedom: np.ndarray

    @property
    def gram(self) -> np.ndarray:
        return self.columns @ self.columns.mT

    @property
    def variance(self) -> np.ndarray:
        """Of the noise, [nodes, rows]. Infinite where the data cannot tell it."""
        variance = np.square(self.residuals).sum(-1) / self.freedom.clip(min=1)[:, None]
        usable = (self.freedom >= FEWEST_FREEDOM)[:, None] & (variance > ROUNDING**2)
        return np.where(usable, variance, np.inf)


def regress(
    targets: np.ndarray,
    columns: np.ndarray,
    others: np.ndarray,
    mask: np.ndarray,
    nuisance: Nuisance,
) -> tuple[Regression, np.ndarray]:
    """Fit `targets` on `columns`, `others` and `nuisance`; the first three are [nodes, k, time].

    Returns:
        The fit, and its residuals at all steps.
    """
    rows, width = targets.shape[1], targets.shape[1] + columns.shape[1]
    values = nuisance.removed(np.concatenate([targets, columns, others], axis=1), mask)
    values, others = values[:, :width], values[:, width:]
    if others.size:
        values = values - _least_squares(values, others, mask) @ others
    targets, columns = values[:, :rows], values[:, rows:]
    coef = _least_squares(targets, columns, mask)
    residuals, rank = targets - coef @ columns, nuisance.trend_rank(mask)
    used = (np.square(values[:, rows:]).sum(-1) > ROUNDING).sum(1)
    used += (np.square(others).sum(-1) > ROUNDING).sum(1)
    freedom = mask.sum(1) - rank - nuisance.periodic.shape[1] - used
    kept = mask[:, None]
    return Regression(coef, columns * kept, residuals * kept, mask, rank, freedom), residuals


def autoregress(x: np.ndarray, inputs: np.ndarray, lags: int, nuisance: Nuisance) -> Regression:
    """Fit each node's last steps, as many as `nuisance` has; `x` and `inputs` are [nodes, k, time].

    A transition with an outlying residual is left out, with those that start from it. A faulty
    reading is thus not taken for a shock that dies at once, and a real shock costs no bias.
    """
    (nodes, dim, length), steps = x.shape, len(nuisance.columns)
    windows = [slice(length - steps - lag, length - lag) for lag in range(lags + 1)]
    states, known = (
        np.concatenate([each[..., w] for w in windows], axis=1) for each in (x, inputs)
    )
    complete = ~(np.isnan(states).any(1) | np.isnan(known).any(1))
    states, known = (np.where(complete[:, None], each, 0) for each in (states, known))
    # Least squares would bend to a huge spike and hide it, so the first fit avoids all leaps.
    changes = np.abs(states[:, dim:] - states[:, :-dim])
    leap = np.maximum(LEAP * _quantile(changes, complete, 0.75), _quantile(changes, complete, 0.9))
    mask = complete & (changes <= leap).all(1)
    fit, residuals = regress(states[:, :dim], states[:, dim:], known, mask, nuisance)
    active, shifts = np.arange(nodes), np.full((nodes, PASSES - 1), steps)
    for done in range(1, PASSES):
        kept = fit.mask[active, None]
        size = np.abs(residuals)
        for _ in range(2):
            scale = (
                1.25 * (size * kept).sum(-1, keepdims=True) / kept.sum(-1, keepdims=True).clip(1)
            )
            kept = kept & (size <= OUTLIER * scale)
        # Where large residuals are the rule, as in sparse counts, they are no outliers.
        scale = np.maximum(scale, _quantile(size, complete[active], 0.9) / OUTLIER)
        z = residuals * complete[active, None] / np.maximum(scale, ROUNDING)
        shifts[active, done - 1] = _level_shift(z, kept, nuisance)
        wild = (np.abs(z) > OUTLIER).any(1) | (shifts[active, :, None] == np.arange(steps)).any(1)
        mask = complete[active] & ~wild
        for lag in range(1, lags + 1):
            mask[:, lag:] &= ~wild[:, :-lag]
        changed = (mask != fit.mask[active]).any(1) | (shifts[active, done - 1] < steps)
        active, mask = active[changed], mask[changed]
        if not active.size:
            break
        others = np.concatenate([known[active], shifts[active, :done, None] <= np.arange(steps)], 1)
        part, residuals = regress(
            states[active, :dim], states[active, dim:], others, mask, nuisance
        )
        # Beside a spline, a step spreads a shock about half as far as one more knot does.
        part.trend_rank += (shifts[active] < steps).sum(1) / 2
        for field in fields(fit):
            getattr(fit, field.name)[active] = getattr(part, field.name)
    return fit


def unbiased(fit: Regression, nuisance: Nuisance) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, corrected to first order for the fit of the nuisance terms (Nickell).

    Without it, a node with a short record would seem to have a short memory.

    Returns:
        The coefficients, and the factor by which each node's standard errors grow.
    """
    nodes, dim, features = fit.coef.shape
    leakage, lags = nuisance.leakage(fit.mask, fit.trend_rank), features // dim
    noise = fit.residuals @ fit.residuals.mT / fit.freedom.clip(min=1)[:, None, None]
    inverse, coef = np.linalg.inv(fit.gram + 1e-9 * np.eye(features)), fit.coef
    sizes = []
    for _ in range(2):
        # The covariance of a shock with the regressors of each later transition.
        response, score = np.zeros((nodes, features, dim)), np.zeros((nodes, features, dim))
        response[:, :dim] = noise
        largest = lags * np.abs(noise).max((1, 2), keepdims=True)
        for weight in leakage.T[:MEMORY]:
            score += weight[:, None, None] * response
            newest = (coef @ response).clip(-largest, largest)
            response = np.concatenate([newest, response[:, :-dim]], axis=1)
        coef = fit.coef + (inverse @ score).mT
        sizes.append(np.linalg.norm(coef - fit.coef, axis=(1, 2)))
    # The correction grows with the estimate. Its slope is taken from all nodes, since weights
    # that depend on a node's own estimate would bias their mean.
    share = fit.trend_rank / (fit.freedom + fit.trend_rank).clip(min=1)
    known = np.isfinite(fit.variance).any(1) & (sizes[0] > 0)
    slopes = (sizes[1][known] / sizes[0][known] - 1) / share[known]
    return coef, 1 + share * max(1, 1.3 * np.median(slopes) if known.any() else 0)


def _quantile(values: np.ndarray, mask: np.ndarray, level: float) -> np.ndarray:
    """Of `values`, [nodes, k, time], which are not negative, at the steps in `mask`."""
    ordered = np.sort((values * mask[:, None]).astype(np.float32))
    place = mask.shape[1] - 1 - ((1 - level) * mask.sum(1)).astype(int)
    return np.take_along_axis(ordered, place[:, None, None], axis=-1) * (1 + 1e-6)


def _level_shift(z: np.ndarray, kept: np.ndarray, nuisance: Nuisance) -> np.ndarray:
    """The step of each node's clearest shift, or the number of steps if it has none.

    A shift shows in the residuals `z`, [nodes, dim, time], as one large value and then an offset.
    A short series hides the offset in a long memory, so a large value that is not undone suffices.
    """
    offset = nuisance.step_scores(z * kept)
    score = np.maximum(np.abs(offset), np.abs(offset + z.clip(-OUTLIER, OUTLIER)) / 2**0.5)
    undone = np.minimum(z * np.roll(z, 1, -1), z * np.roll(z, -1, -1)) < -0.35 * z**2
    lasting = (np.abs(z) > -ndtri(0.1 / z.shape[-1])) & ~undone
    best = (np.abs(offset + z) * ((score > SHIFT) | lasting)).max(1)
    return np.where(best.any(1), best.argmax(1), z.shape[-1])


def _least_squares(targets: np.ndarray, columns: np.ndarray, mask: np.ndarray) -> np.ndarray:
    masked = columns * mask[:, None]
    gram = masked @ masked.mT
    diagonal = np.einsum("ljj->lj", gram)
    diagonal += 1e-10 * diagonal + ROUNDING**2
    return np.linalg.solve(gram, masked @ targets.mT).mT

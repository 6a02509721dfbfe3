"""The coefficients that all nodes share: an average of pooled autoregressions.

They differ in their order and in the mean that a series reverts to:

    zero      the series revert to 0 (no bias)
    last      they do not revert: the model is one of differences (no bias)
    network   they revert to one mean
    node      each reverts to its own
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from tvlds.estimators.tuning.folds import Split
from tvlds.estimators.tuning.regression import Regression, orthogonalise, ratio, times

MEANS = ("zero", "last", "network", "node")
BIASED = MEANS[2:]
# The ridge penalty on the stacking weights, in noise variances. It draws them towards equality.
STACKING_RIDGE = 16.0
LEAST_WEIGHT = 0.01
# Another variable must explain this many noise variances before it enters at all.
GARROTE_THRESHOLD = 1.0


class Pooled(NamedTuple):
    """One pooled autoregression. `mean` is one of `MEANS`."""

    mean: str
    lags: int


def candidates(means: Sequence[str], orders: Sequence[int]) -> list[Pooled]:
    return [Pooled(mean, lags) for mean in means for lags in orders]


def fit_average(row: Regression, weights: dict[Pooled, float]) -> np.ndarray:
    """The weighted average of pooled fits on each set: [sets, nodes, features]."""
    slopes, biases = fit_each(row, list(weights))
    share = np.array(list(weights.values()))
    coef = np.empty(row.cross.shape)
    coef[..., :-1] = np.einsum("c,csj->sj", share, slopes)[:, None]
    coef[..., -1] = np.einsum("c,csl->sl", share, biases)
    return coef


def fit_each(row: Regression, models: Sequence[Pooled]) -> tuple[np.ndarray, np.ndarray]:
    """Slopes [models, sets, features − 1] and biases [models, sets, nodes]."""
    fits = [
        _fit_nested(row, mean, [model.lags for model in group])
        for mean, group in groupby(models, lambda model: model.mean)
    ]
    slopes, biases = zip(*fits, strict=True)
    return np.concatenate(slopes), np.concatenate(biases)


def error_products(split: Split, models: Sequence[Pooled]) -> np.ndarray:
    """Inner products of the models' held-out errors. The squared error of an average is w R w."""
    slopes, biases = fit_each(split.train, models)
    held, count = split.held, len(models)
    sums = held.gram[..., -1, :-1]
    along_slopes = times(held.gram[..., :-1, :-1].sum(1), slopes)
    along_slopes += np.einsum("csl,slj->csj", biases, sums, optimize=True)
    along_biases = np.einsum("csj,slj->csl", slopes, sums, optimize=True) + held.count * biases
    slopes, biases = slopes.reshape(count, -1), biases.reshape(count, -1)
    products = slopes @ along_slopes.reshape(count, -1).T
    products += biases @ along_biases.reshape(count, -1).T
    hits = slopes @ held.cross[..., :-1].sum(1).ravel() + biases @ held.cross[..., -1].ravel()
    return products - hits[:, None] - hits + held.energy.sum()


def stack(products: np.ndarray) -> np.ndarray:
    """The weights w ≥ 0, Σ w = 1 that minimise w R w + ridge ‖w‖², with R in noise variances."""
    count, best = len(products), int(products.diagonal().argmin())
    slope = products[best] - products[best, best]
    curvature = products - slope[:, None] - slope - products[best, best]
    values, vectors = np.linalg.eigh(curvature)
    root = np.sqrt(values.clip(0) + STACKING_RIDGE)[:, None]
    # On the simplex the objective is ‖A w‖² plus a constant. That is homogeneous in w, so
    # non-negative least squares with one more row, for the sum, finds the minimiser's direction.
    matrix = root * vectors.T + (vectors.T @ slope)[:, None] / root
    matrix /= max(np.linalg.norm(matrix[:, best]), 1.0)
    target = np.append(np.zeros(count), 1)
    weights = nnls(np.vstack([matrix, np.ones(count)]), target, maxiter=100 * count)[0]
    weights[weights < LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


def _fit_nested(row: Regression, mean: str, orders: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Regressions of several orders, as partial sums over one orthogonal basis.

    Within each lag the variable's own value comes first, and its step is that of least squares.
    The steps of the other variables are shrunk, as they are often zero.
    """
    dim, (sets, nodes, features) = row.dim, row.cross.shape
    gram, cross = row.gram[..., :-1, :-1].sum(1), row.cross[..., :-1].sum(1)
    size = np.einsum("sjj->sj", gram)
    state_means, target_means = np.zeros((sets, nodes, features - 1)), np.zeros((sets, nodes))
    if mean in BIASED:
        count, sums, targets = row.count, row.gram[..., -1, :-1], row.cross[..., -1]
        own_mean = (count > 0) & (mean == "node")
        count = np.where(own_mean, count, count.sum(1, keepdims=True))
        pooled_sums, pooled_targets = sums.sum(1, keepdims=True), targets.sum(1, keepdims=True)
        state_means = ratio(np.where(own_mean[..., None], sums, pooled_sums), count[..., None])
        target_means = ratio(np.where(own_mean, targets, pooled_targets), count)
        gram, cross = gram - sums.mT @ state_means, cross - times(sums.mT, target_means)

    identity, start = np.eye(features - 1), np.zeros(features - 1)
    columns = np.arange(max(orders) * dim)
    columns = columns[np.lexsort((columns % dim != row.variable, columns // dim))]
    basis = identity[columns]
    if mean == "last":
        start, columns = identity[row.variable], columns[columns >= dim]
        basis = identity[columns] - identity[columns - dim]
    vectors, norms = orthogonalise(gram, basis, size)
    lengths = ratio(times(vectors, cross - gram @ start), norms)
    error = row.energy.sum(1) - (target_means * row.cross[..., -1]).sum(1)
    error -= (2 * cross - gram @ start) @ start
    kept = _garrote(lengths**2 * norms, error, row.count.sum(1))
    steps = (lengths * np.where(columns % dim == row.variable, 1, kept))[..., None] * vectors
    included = columns < dim * np.array(orders)[:, None]
    slopes = start + np.einsum("ck,skj->csj", included, steps)
    return slopes, target_means - np.einsum("csj,slj->csl", slopes, state_means)


def _garrote(explained: np.ndarray, error: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The share to keep of each step, given what it explains of the squared `error`."""
    variance = ratio((error[:, None] - explained.cumsum(1)).clip(0), count[:, None])
    return ratio((explained - GARROTE_THRESHOLD * variance).clip(0), explained)

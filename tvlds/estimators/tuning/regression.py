"""One row of the coefficients as a regression, on several sets of transitions at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy.special import polygamma

from tvlds.design.moments import Moments
from tvlds.design.regressors import Regressors

# A sum of squares this far below the terms that it was computed from is rounding error.
ROUNDING = 1e-12
# No node weighs more than this many typical ones: a stuck sensor has no noise at all.
MOST_WEIGHT = 10.0


@dataclass(frozen=True, eq=False)
class Regression:
    """The statistics for predicting one variable. The last feature is always the constant 1.

    Attributes:
        gram: [sets, nodes, features, features]
        cross: [sets, nodes, features]
        energy: [sets, nodes]
        variable: the variable that is predicted
        regressors: the columns that the statistics were summed with
    """

    gram: np.ndarray
    cross: np.ndarray
    energy: np.ndarray
    variable: int
    regressors: Regressors

    @classmethod
    def rows(cls, sets: Sequence[Moments]) -> list[Regression]:
        """One regression per variable, from moments that were summed with a bias.

        Each node's statistics are multiplied by its `noise_weights` over all the sets.
        """
        gram, cross, energy = (
            np.stack([each.tensors()[field].numpy() for each in sets]) for field in range(3)
        )
        assert sets[0].layout is not None
        columns = sets[0].regressors(*sets[0].layout)
        weight = noise_weights(reduce(add, sets))[:, None]
        gram, cross, energy = gram * weight[..., None], cross * weight[..., None], energy * weight
        rows = range(columns.dim)
        return [cls(gram, cross[:, :, row], energy[..., row], row, columns) for row in rows]

    @property
    def count(self) -> np.ndarray:
        return self.gram[..., -1, -1]

    @property
    def lags(self) -> int:
        return self.regressors.lags

    @property
    def dim(self) -> int:
        return self.regressors.dim

    def means(self, own: float) -> np.ndarray:
        """Mean state features, [sets, nodes, features − 1]: from the network's to a node's own."""
        sums, count = self.gram[..., -1, :-1], self.count[..., None]
        overall = ratio(sums.sum(1, keepdims=True), count.sum(1, keepdims=True))
        return overall + own * ratio(sums - count * overall, count)

    def take(self, sets: slice) -> Regression:
        return replace(self, gram=self.gram[sets], cross=self.cross[sets], energy=self.energy[sets])

    def columns(self, features: np.ndarray) -> Regression:
        """The regression on some of the features, given in their order."""
        if len(features) == self.cross.shape[-1]:
            return self
        gram = self.gram[..., features[:, None], features]
        return replace(self, gram=np.ascontiguousarray(gram), cross=self.cross[..., features])

    def residual(self, coef: np.ndarray) -> Regression:
        """The regression for what `coef`, [sets, nodes, features], leaves unexplained."""
        cross = self.cross - times(self.gram, coef)
        energy = self.energy - (coef * (self.cross + cross)).sum(-1)
        return replace(self, cross=cross, energy=energy)

    def variance(self, squared_error: float) -> float:
        """The noise variance that goes with a squared error over all the sets; always positive."""
        floor = ROUNDING * float(np.abs(self.energy).sum())
        return max(squared_error, floor) / max(float(self.count.sum()), 1.0) or 1.0


def noise_weights(moments: Moments) -> np.ndarray:
    """Each node's inverse noise variance, with a mean of 1 over the transitions.

    The variances are those of first-order autoregressions. Their logarithms are shrunk by the share
    of their spread that sampling explains, so nodes with equal noise keep equal weights.
    """
    gram, cross, energy, count = (each.numpy() for each in moments.tensors())
    own = np.arange(energy.shape[-1])
    error = energy - cross[:, own, own] * ratio(cross[:, own, own], gram[:, own, own])
    known = (error > ROUNDING * energy) & (count[:, None] > 2)
    nodes, weight = known.any(1), np.ones(len(count))
    if nodes.sum() > 1:
        known, freedom = known[nodes], count[nodes, None] - 1
        logs = np.log(np.where(known, error[nodes] / freedom, 1))
        logs = (logs - ratio(logs.sum(0), known.sum(0))) * known
        logs, sampling = logs.sum(1) / known.sum(1), polygamma(1, freedom[:, 0] / 2) / known.sum(1)
        spread = max(logs.var() - sampling.mean(), 0)
        logs = (np.median(logs) - logs) * spread / (spread + sampling)
        weight[nodes] = np.minimum(np.exp(logs), MOST_WEIGHT)
    return weight * count.sum() / max(weight @ count, np.finfo(float).tiny)


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...jk,...k->...j", matrices, vectors)


def ratio(numerator: np.ndarray | np.floating, denominator: np.ndarray) -> np.ndarray:
    """Divide by numbers that are not negative, with 0 / 0 = 0."""
    return numerator / np.where(denominator > 0, denominator, np.inf)


def orthogonalise(
    gram: np.ndarray, basis: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gram–Schmidt in the inner product `gram`. A vector that adds nothing new becomes zero.

    Args:
        gram: [sets, features, features]
        basis: [vectors, features]
        size: [sets, features], the sums of squares that `gram` was computed from

    Returns:
        The vectors [sets, vectors, features] and their squared norms [sets, vectors].
    """
    vectors = np.tile(basis, (len(gram), 1, 1))
    images = vectors @ gram
    norms = np.zeros(vectors.shape[:2])
    noise = ROUNDING * size @ basis.T**2
    for k in range(len(basis)):
        products = times(images[:, k:], vectors[:, k])
        new = products[:, 0] > noise[:, k]
        norms[:, k] = products[:, 0] * new
        vectors[:, k] *= new[:, None]
        shares = ratio(products[:, 1:], norms[:, k, None])[..., None]
        vectors[:, k + 1 :] -= shares * vectors[:, k, None]
        images[:, k + 1 :] -= shares * images[:, k, None]
    return vectors, norms

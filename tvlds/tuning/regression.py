"""One row of the coefficients as a regression, on several sets of transitions at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tvlds.moments import Moments

# A sum of squares this far below the terms that it was computed from is rounding error.
ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Regression:
    """The statistics for predicting one variable. The last feature is always the constant 1.

    Attributes:
        gram: [sets, nodes, features, features]
        cross: [sets, nodes, features]
        energy: [sets, nodes]
        variable: which of the `dim` variables is predicted
    """

    gram: np.ndarray
    cross: np.ndarray
    energy: np.ndarray
    variable: int
    dim: int

    @classmethod
    def rows(cls, sets: Sequence[Moments]) -> list[Regression]:
        """One regression per variable, from moments that were summed with a bias."""
        gram, cross, energy = (
            np.stack([each.tensors()[field].numpy() for each in sets]) for field in range(3)
        )
        dim = energy.shape[-1]
        return [cls(gram, cross[:, :, row], energy[..., row], row, dim) for row in range(dim)]

    @property
    def count(self) -> np.ndarray:
        return self.gram[..., -1, -1]

    @property
    def lags(self) -> int:
        return (self.cross.shape[-1] - 1) // self.dim

    @property
    def means(self) -> np.ndarray:
        """Each node's mean state features, [sets, nodes, features − 1]; the network's if none."""
        sums, count = self.gram[..., -1, :-1], self.count[..., None]
        overall = ratio(sums.sum(1, keepdims=True), count.sum(1, keepdims=True))
        return np.where(count > 0, ratio(sums, count), overall)

    def residual(self, coef: np.ndarray) -> Regression:
        """The regression for what `coef`, [sets, nodes, features], leaves unexplained."""
        cross = self.cross - times(self.gram, coef)
        energy = self.energy - (coef * (self.cross + cross)).sum(-1)
        return replace(self, cross=cross, energy=energy)

    def variance(self, squared_error: float) -> float:
        """The noise variance that goes with a squared error over all the sets; always positive."""
        floor = ROUNDING * float(np.abs(self.energy).sum())
        return max(squared_error, floor) / max(float(self.count.sum()), 1.0) or 1.0


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...jk,...k->...j", matrices, vectors)


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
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

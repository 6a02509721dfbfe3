"""A row's coefficients as a shared part plus deviations, fitted one deviation at a time."""

from __future__ import annotations

import numpy as np

from tvlds.tuning.regression import ROUNDING, Regression, orthogonalise, ratio, times
from tvlds.tuning.shared import Pooled, fit_average

# Older lags are the same at every node.
VARYING_LAGS = 3


class Backfit:
    """The state of the fit on each training set.

    Lagged states are nearly collinear, so deviations are taken along directions that are orthogonal
    over the whole network: the variable's own last value, then each other feature less what earlier
    ones explain. With a bias they turn about the series' level, and the last moves only that.

    Attributes:
        features: the feature that each direction stands for; −1 is the bias.
        deviations: [directions, sets, nodes]
    """

    def __init__(self, train: Regression, shared: dict[Pooled, float], bias: bool) -> None:
        self.train, self.shared = train, shared
        sets, nodes, width = train.cross.shape
        states = range(min(train.lags, VARYING_LAGS) * train.dim)
        self.features = sorted(states, key=lambda feature: feature != train.variable)
        self._means = (
            train.means(_own_level(shared)) if bias else np.zeros((sets, nodes, width - 1))
        )
        gram = train.gram[..., :-1, :-1].sum(1)
        products = train.gram[..., -1, :-1].mT @ self._means
        squares = self._means.mT @ (train.count[..., None] * self._means)
        centred = gram - products - products.mT + squares
        basis = np.eye(width - 1)[self.features]
        self._slopes = orthogonalise(centred, basis, np.einsum("sjj->sj", gram))[0]
        self.features += [-1] * bias
        self.deviations = np.zeros((len(self.features), sets, nodes))
        self.offset = np.zeros(train.cross.shape)
        self.refit_shared()

    @property
    def coef(self) -> np.ndarray:
        """[sets, nodes, features]"""
        return self._common + self.offset

    def refit_shared(self) -> None:
        self._common = fit_average(self.train.residual(self.offset), self.shared)

    def along(self, index: int, row: Regression) -> tuple[np.ndarray, np.ndarray]:
        """g and c such that the deviation a adds g a² − 2 c a to each node's error on `row`."""
        direction = self._direction(index)
        image = times(row.gram, direction)
        g = times(image[..., None, :], direction)[..., 0]
        c = (row.cross * direction - image * self.coef).sum(-1) + g * self.deviations[index]
        informed = g > ROUNDING * np.einsum("sljj,slj->sl", row.gram, direction**2)
        return g * informed, c * informed

    def problem(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """`along` on the training sets, without the constant, which belongs to the shared part."""
        g, c = self.along(index, self.train)
        return g, c - g * ratio(c.sum(1), g.sum(1))[:, None]

    def set(self, index: int, deviation: np.ndarray) -> None:
        self.offset += (deviation - self.deviations[index])[..., None] * self._direction(index)
        self.deviations[index] = deviation

    def _direction(self, index: int) -> np.ndarray:
        direction = np.zeros(self.offset.shape)
        if self.features[index] < 0:
            direction[..., -1] = 1
        else:
            direction[..., :-1] = self._slopes[:, None, index]
            direction[..., -1] = -times(self._means, self._slopes[:, index])
        return direction


def _own_level(shared: dict[Pooled, float]) -> float:
    """How far the shared part trusts each node's own mean.

    The mean of a short series holds held-out values, which would pass for skill if it were always
    the centre.
    """
    common = sum(w for model, w in shared.items() if model.level in ("zero", "network"))
    own = sum(w for model, w in shared.items() if model.level == "node")
    return own / (own + common) if common else 1.0

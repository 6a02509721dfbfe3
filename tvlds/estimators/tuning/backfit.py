"""A row's coefficients as a shared part plus deviations, fitted one deviation at a time."""

from __future__ import annotations

import numpy as np

from tvlds.estimators.tuning.regression import ROUNDING, Regression, orthogonalise, ratio, times
from tvlds.estimators.tuning.shared import Pooled, fit_average

# Older lags are the same at every node.
VARYING_LAGS = 3


class Backfit:
    """The state of the fit on each training set.

    Lagged states are nearly collinear, so deviations are taken along directions that are orthogonal
    over the whole network: the variable's own last value, then each other feature less what earlier
    ones explain. With a bias the features are centred, and a last direction moves the intercept.

    Attributes:
        features: the feature that each direction stands for; −1 is the bias.
        deviations: [directions, sets, nodes]
    """

    def __init__(self, train: Regression, shared: dict[Pooled, float], bias: bool) -> None:
        self.train, self.shared = train, shared
        states = min(train.lags, VARYING_LAGS) * train.dim
        self._columns = np.append(np.arange(states), -1)
        self.features = sorted(range(states), key=lambda feature: feature != train.variable)
        recent = train.columns(self._columns)
        self._means = recent.means(_own_mean_weight(shared)) * bias
        gram = recent.gram[..., :-1, :-1].sum(1)
        products = recent.gram[..., -1, :-1].mT @ self._means
        squares = self._means.mT @ (recent.count[..., None] * self._means)
        centred, size = gram - products - products.mT + squares, np.einsum("sjj->sj", gram)
        self._slopes = orthogonalise(centred, np.eye(states)[self.features], size)[0]
        self.features += [-1] * bias
        self.deviations = np.zeros((len(self.features), *train.energy.shape))
        self._offset = np.zeros(recent.cross.shape)
        self._common = fit_average(train, shared)
        self._rest = self.residual_of(train)

    @property
    def offset(self) -> np.ndarray:
        """The deviations as coefficients, [sets, nodes, features]."""
        offset = np.zeros(self._common.shape)
        offset[..., self._columns] = self._offset
        return offset

    @property
    def coef(self) -> np.ndarray:
        return self._common + self.offset

    def refit_shared(self) -> None:
        self._common = fit_average(self.train.residual(self.offset), self.shared)
        self._rest = self.residual_of(self.train)

    def residual_of(self, row: Regression) -> Regression:
        """The residual of `row` after the shared part, on the features that may vary."""
        return row.residual(self._common).columns(self._columns)

    def errors(self, rest: Regression) -> np.ndarray:
        """The squared errors, [sets, nodes]."""
        return rest.residual(self._offset).energy

    def along(self, index: int, rest: Regression) -> tuple[np.ndarray, np.ndarray]:
        """g and c such that the deviation a adds g a² − 2 c a to each node's squared error."""
        direction = self._direction(index)
        image = times(rest.gram, direction)
        g = (image * direction).sum(-1)
        c = (rest.cross * direction - image * self._offset).sum(-1) + g * self.deviations[index]
        informed = g > ROUNDING * np.einsum("sljj,slj->sl", rest.gram, direction**2)
        return g * informed, c * informed

    def problem(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """`along` on the training sets, without the constant, which belongs to the shared part."""
        g, c = self.along(index, self._rest)
        return g, c - g * ratio(c.sum(1), g.sum(1))[:, None]

    def set(self, index: int, deviation: np.ndarray) -> None:
        self._offset += (deviation - self.deviations[index])[..., None] * self._direction(index)
        self.deviations[index] = deviation

    def _direction(self, index: int) -> np.ndarray:
        direction = np.zeros(self._offset.shape)
        if self.features[index] < 0:
            direction[..., -1] = 1
        else:
            direction[..., :-1] = self._slopes[:, None, index]
            direction[..., -1] = -times(self._means, self._slopes[:, index])
        return direction


def _own_mean_weight(shared: dict[Pooled, float]) -> float:
    """The weight that the shared part gives each node's own mean, against a common one.

    Always centring on the own mean would bias cross-validation on short series.
    """
    common = sum(w for model, w in shared.items() if model.mean in ("zero", "network"))
    own = sum(w for model, w in shared.items() if model.mean == "node")
    return own / (own + common) if common else 1.0

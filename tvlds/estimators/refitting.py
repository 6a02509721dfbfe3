"""One interface for fitting again with everything chosen: statistics in, coefficients out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from tvlds.design.moments import Moments
from tvlds.errors import InputError
from tvlds.estimators import tuning
from tvlds.estimators.fitting import make_solver
from tvlds.graph import Graph
from tvlds.graph.edges import as_array

PENALTIES = {
    "tv": "Total variation",
    "laplacian": "Laplacian smoothing",
    "group_lasso": "Group lasso",
}


class Estimator(ABC):
    """How a model's coefficients were estimated."""

    can_refit = True

    @property
    @abstractmethod
    def name(self) -> str:
        """The name of the method, as a heading."""

    @abstractmethod
    def describe(self) -> str:
        """What was chosen, in a few words."""

    @abstractmethod
    def refit(self, moments: Moments, graph: Graph, start: np.ndarray) -> np.ndarray:
        """The coefficients for `moments`, [nodes, dim, features], warm-started from `start`."""


@dataclass(frozen=True, eq=False)
class Penalised(Estimator):
    """Least squares with one penalty at a given λ, as in `tvlds.fit`."""

    penalty: str
    lam: float | Tensor

    @property
    def name(self) -> str:
        return PENALTIES[self.penalty]

    def describe(self) -> str:
        return f"λ = {as_array(self.lam).max():.3g}"

    def refit(self, moments: Moments, graph: Graph, start: np.ndarray) -> np.ndarray:
        solver = make_solver(self.penalty, moments, graph)
        if hasattr(solver, "warm_start"):
            solver.warm_start(start)
        return solver.solve(as_array(self.lam).astype(np.float64)).check().coef


@dataclass(frozen=True, eq=False)
class Tuned(Estimator):
    """The average of fits that `tvlds.tune` chose. It has no single λ."""

    settings: dict[str, Any]
    name = "Tuned estimator"

    def describe(self) -> str:
        return str(self.settings.get("description", "tuned")).rstrip(".")

    def refit(self, moments: Moments, graph: Graph, start: np.ndarray) -> np.ndarray:
        return tuning.refit(self.settings, moments, graph, start)


@dataclass(frozen=True, eq=False)
class Trained(Estimator):
    """Coefficients that were trained inside a neural network, which no solve reproduces."""

    lam: float | Tensor
    name = "Neural model"
    can_refit = False

    def describe(self) -> str:
        return "trained with a neural network"

    def refit(self, moments: Moments, graph: Graph, start: np.ndarray) -> np.ndarray:
        raise InputError(
            "This model was trained as part of a neural network, so no solve can update it. "
            "Train it again on the longer series."
        )

"""How a model's coefficients were estimated, so that it can be done again on other data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from torch import Tensor

from tvlds.design.moments import Moments
from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.graph.edges import as_array

METHODS = {
    "tv": "Total variation",
    "laplacian": "Laplacian smoothing",
    "group_lasso": "Group lasso",
    "tuned": "Tuned estimator",
    "neural": "Neural model",
}


@dataclass(frozen=True, eq=False)
class Recipe:
    """An estimator with everything chosen.

    Attributes:
        lam: a number, or a tensor that broadcasts to one node's coefficients
        penalty: "tv", "laplacian" or "group_lasso"; "tuned" for the result of `tvlds.tune`; or
            "neural" for coefficients trained inside a network, which cannot be solved for again
        settings: what `tvlds.tune` chose; tensors and plain values only
    """

    lam: float | Tensor
    penalty: str = "tv"
    settings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.penalty not in METHODS:
            raise InputError(f"penalty is {self.penalty!r}; choose from {', '.join(METHODS)}.")

    @property
    def can_refit(self) -> bool:
        return self.penalty != "neural"

    @property
    def headline_lam(self) -> float:
        """λ as one number: the largest, if it differs between coefficients."""
        return float(as_array(self.lam).max())

    def refit(self, moments: Moments, graph: Graph, start: np.ndarray) -> np.ndarray:
        """The coefficients for `moments`, [nodes, dim, features], warm-started from `start`."""
        if not self.can_refit:
            raise InputError(
                "This model was trained as part of a neural network, so no solve can update it. "
                "Train it again on the longer series."
            )
        if self.penalty == "tuned":
            from tvlds.estimators.tuning import refit

            return refit(self.settings, moments, graph, start)
        from tvlds.estimators.fitting import make_solver

        solver: Any = make_solver(self.penalty, moments, graph)
        if hasattr(solver, "warm_start"):
            solver.warm_start(start)
        solution = solver.solve(as_array(self.lam).astype(np.float64))
        solution.check()
        return solution.coef

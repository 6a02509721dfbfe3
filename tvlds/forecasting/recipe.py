"""How a model's coefficients were estimated, so that it can be done again on other data."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from torch import Tensor

from tvlds.design.moments import Moments
from tvlds.errors import InputError
from tvlds.estimators.refitting import PENALTIES, Estimator, Penalised, Trained, Tuned
from tvlds.graph import Graph
from tvlds.graph.edges import as_array

METHODS = PENALTIES | {"tuned": Tuned.name, "neural": Trained.name}


@dataclass(frozen=True, eq=False)
class Recipe:
    """An estimator with everything chosen, in the form that users give and files store.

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

    @classmethod
    def of(cls, estimator: Estimator) -> Recipe:
        """The stored form of an estimator."""
        if isinstance(estimator, Tuned):
            return cls(math.nan, "tuned", estimator.settings)
        if isinstance(estimator, Trained):
            return cls(estimator.lam, "neural")
        assert isinstance(estimator, Penalised)
        return cls(estimator.lam, estimator.penalty)

    @property
    def estimator(self) -> Estimator:
        """The estimator that these stored values stand for."""
        others = {"tuned": Tuned(self.settings), "neural": Trained(self.lam)}
        return others.get(self.penalty) or Penalised(self.penalty, self.lam)

    @property
    def can_refit(self) -> bool:
        return self.estimator.can_refit

    @property
    def headline_lam(self) -> float:
        """λ as one number: the largest, if it differs between coefficients."""
        return float(as_array(self.lam).max())

    def refit(self, moments: Moments, graph: Graph, start: np.ndarray) -> np.ndarray:
        """The coefficients for `moments`, [nodes, dim, features], warm-started from `start`."""
        return self.estimator.refit(moments, graph, start)

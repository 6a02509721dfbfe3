"""The constructor that all baselines share with the TV solver."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.solver import Solution
from tvlds.solver.checks import checked_statistics


class Baseline(ABC):
    """An estimator from per-node statistics.

    Args:
        gram: [nodes, features, features]
        cross: [nodes, dim, features]
        tol: the largest relative KKT residual that counts as converged
    """

    def __init__(
        self,
        gram: np.ndarray,
        cross: np.ndarray,
        graph: Graph,
        tol: float = 1e-8,
        max_iter: int = 500,
    ) -> None:
        if not tol > 0 or max_iter < 1:
            raise InputError(f"tol and max_iter must be positive, not {tol} and {max_iter}.")
        grams, self.cross = checked_statistics(gram, cross, graph.num_nodes)
        if len(grams) > 1:
            raise InputError("Only the TV solver takes a gram for each row. Pass one per node.")
        self.gram, self.graph, self.tol, self.max_iter = grams[0], graph, tol, max_iter
        self.shape = self.cross.shape[1:]

    @abstractmethod
    def solve(self, lam: ArrayLike) -> Solution: ...

"""Estimators without a λ: least squares per node, pooled least squares and persistence."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from tvlds.estimators.baselines.algebra import relative_gradient
from tvlds.estimators.baselines.base import Baseline
from tvlds.solver import Solution, least_squares, pooled


class UnpenalisedSolver(Baseline):
    """Takes λ like any other solver and ignores it, so that its path is the single point λ = 0."""

    def solve(self, lam: ArrayLike = 0.0) -> Solution:
        coef, kkt = self._estimate()
        return Solution(coef, kkt, kkt <= self.tol, 1)

    def lam_range(self, scale: ArrayLike = 1.0) -> tuple[float, float]:
        return 0.0, 0.0

    def penalty(self, coef: np.ndarray, lam: ArrayLike) -> float:
        return 0.0

    @abstractmethod
    def _estimate(self) -> tuple[np.ndarray, float]:
        """The coefficients, and the relative residual of the equations that define them."""


class LeastSquaresSolver(UnpenalisedSolver):
    """Each node alone; the solution of least norm where its data do not decide."""

    def _estimate(self) -> tuple[np.ndarray, float]:
        coef = least_squares(self.gram, self.cross)
        return coef, float(relative_gradient(self.gram, self.cross, coef).max())


class PooledSolver(UnpenalisedSolver):
    """One matrix for all nodes, whether or not the graph connects them."""

    def _estimate(self) -> tuple[np.ndarray, float]:
        coef = pooled(self.gram, self.cross)
        totals = self.gram.sum(0, keepdims=True), self.cross.sum(0, keepdims=True)
        return coef, float(relative_gradient(*totals, coef[:1]).max())


class PersistenceSolver(UnpenalisedSolver):
    """The next state is the last one."""

    def _estimate(self) -> tuple[np.ndarray, float]:
        nodes, dim, features = self.cross.shape
        return np.tile(np.eye(dim, features), (nodes, 1, 1)), 0.0

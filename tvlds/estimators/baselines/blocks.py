"""What the penalised baselines share: rows grouped by their λ, with free coefficients removed."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from tvlds.estimators.baselines.algebra import (
    RANK_CUTOFF,
    diagonals,
    inverse_root,
    ratio,
    relative_gradient,
)
from tvlds.estimators.baselines.base import Baseline
from tvlds.solver import Solution, least_squares
from tvlds.solver.checks import checked_lam


class Block:
    """Some rows of the problem, minimised over the columns that have no penalty.

    What remains is a problem of the same form in the penalised columns, whose `gram` and `cross`
    are Schur complements.
    """

    def __init__(self, gram: np.ndarray, cross: np.ndarray, penalised: np.ndarray) -> None:
        self.penalised = penalised
        self.gram, self.cross = gram, cross
        if penalised.all():
            return
        free = ~penalised
        own, coupling = gram[:, penalised][..., penalised], gram[:, penalised][..., free]
        root, _ = inverse_root(gram[:, free][..., free])
        self._slope, self._offset = coupling @ root @ root.mT, cross[..., free] @ root @ root.mT
        self.gram = own - self._slope @ coupling.mT
        self.cross = cross[..., penalised] - self._offset @ coupling.mT
        self._drop_rounding(diagonals(own + np.abs(self._slope) @ np.abs(coupling.mT)))

    def _drop_rounding(self, size: np.ndarray) -> None:
        """Where the free columns explain a direction fully, the subtraction leaves only noise."""
        root = np.sqrt(size * (diagonals(self.gram) > RANK_CUTOFF * size))[..., None]
        values, vectors = np.linalg.eigh(ratio(self.gram, root * root.mT))
        kept = (values > RANK_CUTOFF)[:, None, :]
        basis = vectors * root * kept
        self.gram = (basis * values[:, None, :]) @ basis.mT
        self.cross = self.cross @ ratio(vectors, root) @ basis.mT

    def complete(self, reduced: np.ndarray) -> np.ndarray:
        """All coefficients of these rows, given the penalised ones."""
        if self.penalised.all():
            return reduced
        coef = np.empty((*reduced.shape[:2], len(self.penalised)))
        coef[..., self.penalised] = reduced
        coef[..., ~self.penalised] = self._offset - reduced @ self._slope
        return coef


class Problem(Protocol):
    """A block's problem, in which every column has a positive λ."""

    def solve(self, lam: np.ndarray) -> tuple[np.ndarray, float, int]:
        """The coefficients, their KKT residual and the iterations spent, for λ [columns]."""

    def lam_range(self, scale: np.ndarray) -> tuple[float, float]:
        """The useful multipliers of `scale` [columns], or zeros if λ changes nothing."""


class BlockSolver(Baseline):
    """Minimises (1/m) Σ_l (a_lᵀ G_l a_l / 2 − c_lᵀ a_l) + penalty(a), row by row."""

    @cached_property
    def _blocks(self) -> dict[bytes, tuple[Block, Problem]]:
        return {}

    @abstractmethod
    def penalty(self, coef: np.ndarray, lam: ArrayLike) -> float:
        """The second term of the objective, λ included."""

    @abstractmethod
    def _problem(self, gram: np.ndarray, cross: np.ndarray) -> Problem: ...

    def solve(self, lam: ArrayLike) -> Solution:
        """Solve for a λ that broadcasts to [dim, features]; 0 leaves a coefficient free."""
        coef = np.empty_like(self.cross)
        kkt, iterations = 0.0, 0
        for rows, row_lam in self._row_groups(lam):
            if row_lam.any():
                block, problem = self._block(rows, row_lam > 0)
                reduced, residual, steps = problem.solve(row_lam[block.penalised])
                coef[:, rows] = block.complete(reduced)
                kkt, iterations = np.maximum(kkt, residual), max(iterations, steps)
            else:
                coef[:, rows] = least_squares(self.gram, self.cross[:, rows])
            if not row_lam.all():
                gradient = relative_gradient(self.gram, self.cross[:, rows], coef[:, rows])
                kkt = np.maximum(kkt, gradient[:, row_lam == 0].max())
        return Solution(coef, float(kkt), bool(kkt <= self.tol), iterations)

    def lam_range(self, scale: ArrayLike = 1.0) -> tuple[float, float]:
        """The t in λ = t · scale at which the penalty has all its effect, and almost none."""
        ranges = [
            self._block(rows, row_scale > 0)[1].lam_range(row_scale[row_scale > 0])
            for rows, row_scale in self._row_groups(scale)
            if row_scale.any()
        ]
        highs, lows = zip(*([each for each in ranges if each[0] > 0] or [(0, 0)]), strict=True)
        return float(max(highs)), float(min(lows))

    def _row_groups(self, lam: ArrayLike) -> Iterator[tuple[list[int], np.ndarray]]:
        values = checked_lam(lam, self.shape)
        groups: dict[bytes, list[int]] = {}
        for row, row_lam in enumerate(values):
            groups.setdefault(row_lam.tobytes(), []).append(row)
        return ((rows, values[rows[0]]) for rows in groups.values())

    def _block(self, rows: list[int], penalised: np.ndarray) -> tuple[Block, Problem]:
        key = np.array(rows).tobytes() + penalised.tobytes()
        if key not in self._blocks:
            block = Block(self.gram, self.cross[:, rows], penalised)
            self._blocks[key] = block, self._problem(block.gram, block.cross)
        return self._blocks[key]


def curvature_range(gram: np.ndarray, scale: np.ndarray) -> tuple[float, float]:
    """The largest and least positive eigenvalue of the mean Gram, in units of √scale per column."""
    mean = gram.mean(0)
    root = inverse_root(mean[None])[0][0]
    units = np.sqrt(np.outer(scale, scale))
    largest = np.linalg.eigvalsh(mean / units)[-1]
    # The top of the inverse is accurate where the bottom of the matrix itself would be lost.
    top = np.linalg.eigvalsh(root @ root.T * units)[-1]
    return (largest, 1 / top) if largest > 0 else (0.0, 0.0)

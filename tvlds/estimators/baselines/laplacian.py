"""Laplacian smoothing: the squared differences across edges in place of their absolute values.

Each row solves (blockdiag(G) + L ⊗ diag(t)) a = c with t = 2 m λ. A large t would drown G in
rounding, so a is kept as the pooled fit of each component plus a deviation, and conjugate gradients
run on the deviation with the constants deflated. With a factorised preconditioner, one or two
iterations are enough.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from tvlds.estimators.baselines.algebra import (
    block_product,
    diagonals,
    inverse_root,
    membership,
    ratio,
    times,
)
from tvlds.estimators.baselines.blocks import BlockSolver, curvature_range
from tvlds.estimators.baselines.preconditioners import Inverse, Preconditioners
from tvlds.graph import Graph
from tvlds.solver.checks import checked_lam

# The iteration aims at this backward error whatever the tolerance: the last digits are cheap.
_AIM = 1e-13
_ROUNDING = 1e-15
# A residual computed afresh may be this much above the one that the iteration carries along.
_CANCELLATION = 1e6
_PATIENCE = 500
_SMOOTHING_SWEEPS = 20


class LaplacianSolver(BlockSolver):
    """The penalty Σ_edges w_lk Σ_ij λ_ij (A_l − A_k)[i, j]², the paper's λ ‖D̃ a‖₂².

    `max_iter` limits the iterations with each preconditioner; there are at most two.
    """

    def penalty(self, coef: np.ndarray, lam: ArrayLike) -> float:
        jumps = coef[self.graph.edges[0]] - coef[self.graph.edges[1]]
        return float(
            (checked_lam(lam, self.shape) * np.tensordot(self.graph.weight, jumps**2, 1)).sum()
        )

    def _problem(self, gram: np.ndarray, cross: np.ndarray) -> "_Smoothing":
        return _Smoothing(gram, cross, self.graph, self.max_iter)


class _Smoothing:
    def __init__(self, gram: np.ndarray, cross: np.ndarray, graph: Graph, max_iter: int) -> None:
        self.cross, self.max_iter = cross, max_iter
        self.laplacian = graph.laplacian()
        self.laplacian.eliminate_zeros()
        self.degree = self.laplacian.diagonal()
        self.incidence = graph.incidence()
        self.divergence = self.incidence.multiply(graph.weight[:, None]).T.tocsr()
        _, self.labels = graph.components()
        self.members = membership(self.labels)
        self.sizes = np.bincount(self.labels)
        # What no node of a component decides is pinned to 0 at one of them, at no cost to the fit.
        self.total_root, undecided = inverse_root(times(self.members, gram))
        self.given_gram = gram
        if undecided.any():
            gram = gram.copy()
            gram[self._largest(ratio(diagonals(gram), diagonals(gram).max(0)).sum(-1))] += (
                undecided @ undecided.mT
            )
            self.total_root, _ = inverse_root(times(self.members, gram))
        self.gram = gram
        self.preconditioners = Preconditioners(gram, self.laplacian)
        self.pooled = self._pool(times(self.members, cross))
        self.pooled_residual = cross - self.pooled @ gram
        self.absolute_gram = np.abs(gram)
        self.terms = np.abs(cross) + np.abs(self.pooled) @ self.absolute_gram
        self.total_rounding = _ROUNDING * times(self.members, self.terms)

    def solve(self, lam: np.ndarray) -> tuple[np.ndarray, float, int]:
        # Past these limits the solution no longer changes, and products would overflow.
        size = diagonals(self.gram).max(0) / max(self.degree.max(), 1e-100)
        size[size == 0] = 1
        t = 2 * len(self.gram) * np.clip(lam, 1e-60 * size, 1e60 * size)
        deviation = np.zeros_like(self.cross)
        kkt, iterations = np.inf, 0
        for inverse in self.preconditioners.candidates(t):
            deviation, steps = self._refine(deviation, t, inverse, min(self.max_iter, _PATIENCE))
            iterations += steps
            residual = self.pooled_residual - self._apply(deviation, t)
            kkt = float(self._backward_error(residual, deviation, t, _CANCELLATION).max())
            if kkt <= 100 * _AIM:
                break
        return self.pooled + deviation, kkt, iterations

    def lam_range(self, scale: np.ndarray) -> tuple[float, float]:
        if not self.degree.any():
            return 0.0, 0.0
        largest, least = curvature_range(self.given_gram, scale)
        twice_nodes = 2 * len(self.gram)
        typical_degree = self.degree[self.degree > 0].mean()
        return (
            1e3 * largest / self._slowest_mode / twice_nodes,
            1e-2 * least / typical_degree / twice_nodes,
        )

    def _refine(
        self, deviation: np.ndarray, t: np.ndarray, inverse: Inverse, allowed: int
    ) -> tuple[np.ndarray, int]:
        """Preconditioned conjugate gradients, with one step length for each row."""
        residual = self.pooled_residual - self._apply(deviation, t)
        direction, previous = np.zeros_like(deviation), np.zeros(deviation.shape[1])
        unfinished = np.ones(deviation.shape[1], bool)
        best, least, step = deviation.copy(), np.full(len(unfinished), np.inf), 0
        while step < allowed and unfinished.any():
            step += 1
            guess = inverse(residual)
            drift = times(self.members, residual)
            drift[np.abs(drift) < self.total_rounding] = 0  # or it would swamp a tiny deviation
            drift -= times(self.members, block_product(guess, self.gram))
            guess += self._pool(drift)
            product = _dot(residual, guess)
            direction = guess + ratio(product, previous)[:, None] * direction
            image = self._apply(direction, t)
            curvature = _dot(direction, image)
            unfinished &= (product > 0) & (curvature > 0)
            length = (ratio(product, curvature) * unfinished)[:, None]
            deviation, residual = deviation + length * direction, residual - length * image
            previous = product * unfinished
            if step < 5 or step % 5 == 0 or step == allowed or not unfinished.any():
                error = self._backward_error(residual, deviation, t, 1)
                unfinished &= error > _AIM
                better = error < least  # once at the level of rounding, the iteration may stray
                best[:, better], least[better] = deviation[:, better], error[better]
        return best, step

    def _apply(self, values: np.ndarray, t: np.ndarray) -> np.ndarray:
        # Differences first: L itself would leave rounding errors where the values are constant.
        return (
            block_product(values, self.gram)
            + times(self.divergence, times(self.incidence, values)) * t
        )

    def _pool(self, totals: np.ndarray) -> np.ndarray:
        """The best solution that is constant on each component, from the right side's sums."""
        return (totals @ self.total_root @ self.total_root.mT).take(self.labels, axis=0)

    def _backward_error(
        self, residual: np.ndarray, deviation: np.ndarray, t: np.ndarray, cap: float
    ) -> np.ndarray:
        """For each row, the worst equation's residual against the terms of that equation.

        The penalty's terms count for at most `cap` times the data's, so that a huge t cannot excuse
        a residual as large as the data.
        """
        largest = np.abs(deviation).max(0)
        terms = self.terms + largest @ self.absolute_gram
        pull = self.degree[:, None, None] * t * (largest + np.abs(self.pooled))
        terms += np.minimum(pull, cap * terms.max(0))
        return ratio(np.abs(residual), terms).max((0, 2))

    def _largest(self, values: np.ndarray) -> np.ndarray:
        """The node of each component at which `values` is largest."""
        return np.lexsort((values, self.labels))[np.cumsum(self.sizes) - 1]

    @cached_property
    def _slowest_mode(self) -> float:
        """An estimate of the least positive eigenvalue of L, within a small factor.

        It is the Rayleigh quotient of the distance from a remote node, smoothed a little.
        """
        lengths = sparse.triu(-self.laplacian, 1, format="csr").power(-1.0)
        lengths.indices, lengths.indptr = (
            index.astype(np.int32) for index in (lengths.indices, lengths.indptr)
        )
        mode = np.zeros(len(self.labels))
        for _ in range(2):
            mode = dijkstra(lengths, directed=False, indices=self._largest(mode), min_only=True)
        least = np.inf
        for _ in range(_SMOOTHING_SWEEPS):
            mode -= (self.members @ mode / self.sizes)[self.labels]
            image = self.laplacian @ mode
            quotients = ratio(self.members @ (mode * image), self.members @ mode**2)
            least = quotients[quotients > 0].min(initial=least)
            mode -= 0.45 * ratio(image, self.degree)
        return float(least)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("lip,lip->i", first, second)

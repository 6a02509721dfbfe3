"""The group lasso in which each coefficient, taken across all nodes, is a group.

With μ = m λ, the identity μ_j ‖a_j‖ = min (‖a_j‖² / s_j + μ_j² s_j) / 2 over s_j ≥ 0 turns a row
of the problem into a ridge regression at each node: a_l = S r_l, where r_l = (I + G_l S)⁻¹ c_l is
also the residual c_l − G_l a_l. What is left is smooth and convex in the few numbers s,

    f(s) = (Σ_j μ_j² s_j − Σ_l c_lᵀ a_l) / 2,        ∂f/∂s_j = (μ_j² − ‖r_j‖²) / 2,

and Newton's method minimises it. An iteration is linear in the number of nodes.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.optimize import nnls

from tvlds.estimators.baselines.algebra import diagonals, ratio
from tvlds.estimators.baselines.blocks import BlockSolver, curvature_range
from tvlds.solver.checks import checked_lam

_ROUNDING = 1e-14
_HALVINGS = 60


class GroupLassoSolver(BlockSolver):
    """The penalty Σ_ij λ_ij ‖(A_l[i, j])_l‖₂. It ignores the edges.

    A group that is switched off is exactly zero. Each solve starts from the last one.
    """

    def penalty(self, coef: np.ndarray, lam: ArrayLike) -> float:
        return float((checked_lam(lam, self.shape) * np.linalg.norm(coef, axis=0)).sum())

    def _problem(self, gram: np.ndarray, cross: np.ndarray) -> "_GroupLasso":
        return _GroupLasso(gram, cross, self.tol, self.max_iter)


class _GroupLasso:
    """Works with the nodes on the last axis, and in units where all features have size 1."""

    def __init__(self, gram: np.ndarray, cross: np.ndarray, tol: float, max_iter: int) -> None:
        self.tol, self.max_iter, self._given_gram = tol, max_iter, gram
        self.unit = np.sqrt(diagonals(gram).max(0))
        self.unit[self.unit == 0] = 1
        self.gram = (gram / np.outer(self.unit, self.unit)).transpose(1, 2, 0).copy()
        cross = (cross / self.unit).transpose(1, 2, 0).copy()
        self.row_unit = np.abs(cross).max((1, 2))
        self.row_unit[self.row_unit == 0] = 1
        self.cross = cross / self.row_unit[:, None, None]
        self.coef_norms = np.zeros(cross.shape[:2])

    def lam_range(self, scale: np.ndarray) -> tuple[float, float]:
        norms = _norms(self.cross) * self.unit * self.row_unit[:, None]
        thresholds = norms / scale / self.cross.shape[-1]
        if not thresholds.any():
            return 0.0, 0.0
        largest, least = curvature_range(self._given_gram, self.unit**2)
        return thresholds.max(), 1e-2 * thresholds[thresholds > 0].min() * least / largest

    def solve(self, lam: np.ndarray) -> tuple[np.ndarray, float, int]:
        coef = np.empty_like(self.cross)
        kkt, iterations = 0.0, 0
        for row, cross in enumerate(self.cross):
            # Beyond these limits a group is zero anyway, or its penalty is lost in rounding.
            with np.errstate(over="ignore"):
                mu = lam / self.unit / self.row_unit[row] * cross.shape[-1]
            mu = np.clip(mu, 1e-30, 1e30)
            coef[row], residual, steps = self._newton(cross, mu, self.coef_norms[row] / mu)
            kkt, iterations = np.maximum(kkt, residual), max(iterations, steps)
        self.coef_norms = _norms(coef)
        return coef.transpose(2, 0, 1) * (self.row_unit[:, None] / self.unit), kkt, iterations

    def _newton(
        self, cross: np.ndarray, mu: np.ndarray, s: np.ndarray
    ) -> tuple[np.ndarray, float, int]:
        s = np.minimum(s, 1 / _ROUNDING)
        residual, curvature = self._ridge(cross, s)
        floor = _ROUNDING * _norms(cross)
        aim = 1e-2 * self.tol * np.minimum(mu, _norms(cross)) + floor
        steps = 0
        while steps < self.max_iter:
            excess = _norms(residual) - mu
            if (np.where(s > 0, np.abs(excess), excess) <= aim).all():
                break
            moved = self._descend(cross, mu, s, residual, curvature)
            if moved is None:
                break
            s, residual, curvature = moved
            steps += 1
        coef = s[:, None] * residual
        return coef, self._kkt(cross, mu, coef), steps

    def _descend(
        self,
        cross: np.ndarray,
        mu: np.ndarray,
        s: np.ndarray,
        residual: np.ndarray,
        curvature: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The next s with its ridge solution, or None if rounding leaves no way down."""
        norms = _norms(residual)
        gradient = (mu - norms) * (mu + norms) / 2
        hessian = np.einsum("jl,jkl,kl->jk", residual, curvature, residual)
        # 1 / ‖r_j‖ is nearly linear in s_j, so Newton's step for 1 / ‖r‖ = 1 / μ reaches much
        # further than the one for f. Only the second is sure to descend.
        for pull, tries in ((norms**2 * (mu - norms) / mu, 2), (gradient, _HALVINGS)):
            step = np.minimum(_bounded_newton_point(hessian, pull, s), 1 / _ROUNDING) - s
            for _ in range(tries if gradient @ step < 0 else 0):
                new_residual, new_curvature = self._ridge(cross, s + step)
                # f(s + step) − f(s), by the resolvent identity, without cancellation.
                change = step @ (mu**2 - (residual * new_residual).sum(-1)) / 2
                if change < 0:
                    return s + step, new_residual, new_curvature
                step = step / 2
        return None

    def _ridge(self, cross: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(I + G S)⁻¹ times c, [features, nodes], and times G, [features, features, nodes].

        I + G S is a diagonal scaling of a positive definite matrix, so it needs no pivoting.
        """
        features = len(s)
        work = np.concatenate([self.gram * s[:, None], self.gram, cross[:, None]], axis=1)
        for k in range(features):
            work[k, k + 1 :] /= 1 + np.maximum(work[k, k], 0)
            work[k + 1 :, k + 1 :] -= work[k + 1 :, k, None] * work[k, k + 1 :]
        for k in range(features - 1, 0, -1):
            work[:k, features:] -= work[:k, k, None] * work[k, features:]
        return work[:, -1], work[:, features:-1]

    def _kkt(self, cross: np.ndarray, mu: np.ndarray, coef: np.ndarray) -> float:
        """The distance of c − G a from μ times the norm's subdifferential, against its terms."""
        residual = cross - (self.gram * coef).sum(1)
        sizes = _norms(coef)
        distance = _norms(residual - ratio(mu, sizes)[:, None] * coef) - mu * (sizes == 0)
        terms = _norms(np.abs(cross) + np.abs(self.gram * coef).sum(1))
        return float(ratio(np.maximum(distance, 0), terms).max())


def _norms(groups: np.ndarray) -> np.ndarray:
    return np.sqrt(np.vecdot(groups, groups))


def _bounded_newton_point(hessian: np.ndarray, gradient: np.ndarray, s: np.ndarray) -> np.ndarray:
    """Minimise the quadratic model around s over the points that are not negative."""
    point = np.zeros_like(s)
    root = np.sqrt(np.maximum(hessian.diagonal(), 0))
    moves = (root > 0) & ((s > 0) | (gradient < 0))
    if not moves.any():
        return point
    root = root[moves]
    scaled = hessian[moves][:, moves] / root / root[:, None]
    damping, failed = 1e-12, 1
    while failed and damping < 1e6:
        factor, failed = dpotrf(scaled + damping * np.eye(len(root)))
        damping *= 100
    pull, _ = dtrtrs(factor, gradient[moves] / root, trans=1)
    point[moves] = s[moves] - dtrtrs(factor, pull)[0] / root
    if (point < 0).any():
        point[moves] = nnls(factor, factor @ (s[moves] * root) - pull, maxiter=1000)[0] / root
    return point

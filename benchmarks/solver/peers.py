"""Clarabel and OSQP on one row of A, with nothing but their `solve` calls on the clock.

Both get the sparse quadratic program  min ½ aᵀ H a − cᵀ a + m λ Σ t  with  −t ≤ D a ≤ t,
and both stop as soon as they are within ACCURACY of the optimum, which they are told.
"""

from typing import Any

import clarabel
import numpy as np
import osqp
import scipy.sparse as sparse
from cases import Case, timed

ACCURACY = 1e-6


class Peers:
    def __init__(self, case: Case) -> None:
        self.case = case
        nodes, _, features = case.cross.shape
        hessian = sparse.bsr_matrix((case.gram, np.arange(nodes), np.arange(nodes + 1)))
        differences = sparse.kron(case.graph.incidence(), sparse.identity(features))
        self.jumps = differences.shape[0]
        bound = sparse.identity(self.jumps)
        self.P = sparse.csc_matrix(sparse.triu(sparse.block_diag([hessian, 0 * bound])))
        self.P.eliminate_zeros()
        self.A = sparse.csc_matrix(sparse.bmat([[differences, -bound], [-differences, -bound]]))
        self.b = np.zeros(2 * self.jumps)

    def _linear(self, lam: float) -> np.ndarray:
        return np.r_[-self.case.cross.ravel(), np.full(self.jumps, lam * len(self.case.cross))]

    def _excess(self, x: Any, lam: float, best: float) -> float:
        coef = np.asarray(x[: self.case.cross.size]).reshape(self.case.cross.shape)
        return self.case.objective(coef, lam) / best - 1

    def clarabel(self, lam: float, best: float) -> tuple[float, Any]:
        """Seconds and the solution. It also checks our optimum, `best`."""
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs, settings.tol_gap_rel = ACCURACY * best * len(self.case.cross), 1e-14
        settings.tol_feas = ACCURACY
        cones = [clarabel.NonnegativeConeT(len(self.b))]
        solver = clarabel.DefaultSolver(self.P, self._linear(lam), self.A, self.b, cones, settings)
        seconds, solution = timed(solver.solve, repeats=1)
        excess = self._excess(solution.x, lam, best)
        assert -1e-9 < excess < 10 * ACCURACY, f"Clarabel's objective differs by {excess:.1e}"
        return seconds, solution

    def osqp(self, lam: float, best: float, limit: float, start: Any = None) -> float:
        """Seconds from Clarabel's solution `start`, or cold; infinite if more than `limit`."""
        solver = osqp.OSQP()
        lower = np.full_like(self.b, -np.inf)
        tight = {"eps_abs": 1e-14, "eps_rel": 1e-14, "verbose": False}
        solver.setup(self.P, self._linear(lam), self.A, lower, self.b, **tight)
        if start is not None:
            solver.warm_start(x=np.array(start.x), y=np.array(start.z))
        total, stretches = 0.0, iter([10, 15, 25])
        while total < limit:
            solver.update_settings(max_iter=next(stretches, 50))
            seconds, result = timed(lambda: solver.solve(raise_error=False), repeats=1)
            total += seconds
            if self._excess(result.x, lam, best) <= ACCURACY:
                return total
        return np.inf

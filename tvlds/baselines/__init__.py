"""The estimators that TV is compared with, behind the same protocol as its solver."""

from tvlds.baselines.group_lasso import GroupLassoSolver
from tvlds.baselines.laplacian import LaplacianSolver
from tvlds.baselines.unpenalised import LeastSquaresSolver, PersistenceSolver, PooledSolver

SOLVERS: dict[str, type] = {
    "laplacian": LaplacianSolver,
    "group_lasso": GroupLassoSolver,
    "ols": LeastSquaresSolver,
    "pooled": PooledSolver,
    "persistence": PersistenceSolver,
}

__all__ = [
    "SOLVERS",
    "GroupLassoSolver",
    "LaplacianSolver",
    "LeastSquaresSolver",
    "PersistenceSolver",
    "PooledSolver",
]

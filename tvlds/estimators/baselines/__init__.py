"""The estimators that TV is compared with, behind the same protocol as its solver."""

from tvlds.estimators.baselines.group_lasso import GroupLassoSolver
from tvlds.estimators.baselines.laplacian import LaplacianSolver
from tvlds.estimators.baselines.unpenalised import (
    LeastSquaresSolver,
    PersistenceSolver,
    PooledSolver,
)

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

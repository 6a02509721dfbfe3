"""Statistics in, coefficients and certificate out."""

from tvlds.solver.closed_forms import least_squares, pooled
from tvlds.solver.proximal import prox
from tvlds.solver.restricted import solve_on_groups
from tvlds.solver.solution import Solution
from tvlds.solver.tv import TVSolver

__all__ = ["Solution", "TVSolver", "least_squares", "pooled", "prox", "solve_on_groups"]

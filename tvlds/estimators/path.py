"""Fit along a descending sequence of λ, and choose among the fits."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from tvlds.aliases import Array, Edges, Lam, OnFailure, Weights
from tvlds.design.moments import Moments
from tvlds.design.regressors import Lags
from tvlds.errors import InputError
from tvlds.estimators.fitting import Fit, Problem, Solver, make_solver
from tvlds.graph.edges import as_array
from tvlds.solver import Solution, TVSolver
from tvlds.solver.checks import checked_lam

# Validation error has turned after this many rises in a row, to this far above its minimum.
RISES, MARGIN = 3, 0.005


class Path:
    """The fits at each λ. `path[i]` is the `Fit` at `path.lams[i]`.

    Attributes:
        lams: descending, [steps]; or [steps, ...] with one λ per coefficient.
        kkt: each fit's relative KKT residual, [steps].
    """

    def __init__(
        self, problem: Problem, solver: Solver, lams: np.ndarray, solutions: list[Solution]
    ) -> None:
        self._problem, self._solver, self._solutions = problem, solver, solutions
        self.lams = torch.tensor(lams)
        self.kkt = torch.tensor([each.kkt for each in solutions], dtype=torch.float64)

    def __len__(self) -> int:
        return len(self._solutions)

    def __getitem__(self, step: int) -> Fit:
        return self._problem.to_fit(self._solver, self._solutions[step], self.lams[step])

    def __repr__(self) -> str:
        return f"Path({len(self)} fits, lam from {self.lams.max():.3g} to {self.lams.min():.3g})"

    @property
    def coefficients(self) -> Tensor:
        """A, then the inputs' columns, then the bias: [steps, nodes, dim, features]."""
        stacked = torch.from_numpy(np.stack([each.coef for each in self._solutions]))
        return stacked.to(self._problem.device, self._problem.dtype)

    @property
    def A(self) -> Tensor:
        """[steps, nodes, dim, lags * dim]"""
        return self.coefficients[..., self._problem.regressors.slice_of(Lags)]

    def validation_errors(self, x_val: Array | Moments, inputs: Array | None = None) -> Tensor:
        """Each fit's mean squared one-step error on `x_val`, [steps]."""
        moments = self._problem.held_out(x_val, inputs)
        errors = [moments.mse(each.coef) for each in self._solutions]
        return torch.tensor(errors, dtype=torch.float64)

    def select(self, x_val: Array | Moments, inputs: Array | None = None) -> Fit:
        """The fit with the lowest validation error; among equals, that of the largest λ."""
        return self[int(self.validation_errors(x_val, inputs).argmin())]


def lam_grid(solver: Solver, num_lams: int, scale: Lam = 1.0) -> np.ndarray:
    """Multipliers of `scale`, evenly spaced in log from fully fused to nearly separate."""
    if not isinstance(num_lams, int | np.integer) or num_lams < 1:
        raise InputError(f"num_lams is {num_lams!r}, but it must be a whole number, at least 1.")
    high, low = solver.lam_range(scale)
    return np.geomspace(high, low, num_lams) if high > 0 else np.zeros(1)


def has_turned(errors: Sequence[float]) -> bool:
    """Whether validation errors, in the order of the path, are clearly past their minimum."""
    if len(errors) <= RISES:
        return False
    rising = all(before < after for before, after in pairwise(errors[-RISES - 1 :]))
    return rising and errors[-1] > (1 + MARGIN) * min(errors)


def fit_path(
    x: Array | Moments,
    edge_index: Edges,
    lams: Array | Sequence[float] | None = None,
    edge_weight: Weights = None,
    lags: int = 1,
    bias: bool = False,
    penalty: str = "tv",
    *,
    num_lams: int = 50,
    inputs: Array | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    on_failure: OnFailure = "raise",
) -> Path:
    """Fit at each λ, starting each from the last. The other arguments are those of `fit`.

    Args:
        lams: [steps], or [steps, ...] with one λ per coefficient; sorted into descending order.
            By default `num_lams` values, from the least that fuses all neighbours down to one
            that leaves them nearly separate.

    Returns:
        The fits, from the largest λ down. `Path.select` chooses one on held-out data.

    Raises:
        InputError, ConvergenceError: as `fit` does.

    Example:
        >>> import tvlds
        >>> data = tvlds.simulate("path", 8, 60)
        >>> path = fit_path(data.x[:, :40], data.edge_index, num_lams=10)
        >>> path.A.shape, path.select(data.x[:, 40:]).converged
        (torch.Size([10, 8, 2, 2]), True)
    """
    problem = Problem.build(x, edge_index, edge_weight, lags, bias, inputs)
    solver = make_solver(penalty, problem.moments, problem.graph, tol=tol, max_iter=max_iter)
    lams = lam_grid(solver, num_lams) if lams is None else _descending(lams)
    solved = solver.solve_path(lams) if isinstance(solver, TVSolver) else map(solver.solve, lams)
    solutions = [each.check(on_failure) for each in solved]
    return Path(problem, solver, lams, solutions)


def _descending(lams: Array | Sequence[float]) -> np.ndarray:
    lams = checked_lam(lams, as_array(lams).shape, "lams")
    if lams.ndim == 0 or lams.size == 0:
        raise InputError("lams must list at least one λ. For a number of steps, pass num_lams.")
    return lams[np.argsort(-lams.reshape(len(lams), -1).sum(axis=1), kind="stable")]

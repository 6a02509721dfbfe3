"""Fit a network of linear systems at one λ."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from tvlds.aliases import Array, Edges, Lam, OnFailure, Weights
from tvlds.arguments import as_float_series
from tvlds.design.moments import Moments, check_lags, series_moments
from tvlds.design.regressors import Inputs, Regressors
from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.model import GraphLDS
from tvlds.solver import Solution, TVSolver
from tvlds.solver.checks import checked_lam


class Solver(Protocol):
    """What `fit` and `fit_path` ask of a penalty."""

    def solve(self, lam: Lam) -> Solution: ...

    def lam_range(self, scale: Lam = 1.0) -> tuple[float, float]: ...

    def penalty(self, coef: np.ndarray, lam: Lam) -> float: ...


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model with its certificate.

    Attributes:
        lam: a number, or a tensor with one λ per coefficient.
        objective: the data term plus the penalty.
        kkt: the largest violation of the optimality conditions, relative to the data.
    """

    model: GraphLDS
    lam: float | Tensor
    objective: float
    kkt: float
    converged: bool

    @property
    def A(self) -> Tensor:
        """[nodes, dim, lags * dim]"""
        return self.model.A.detach()


def make_solver(penalty: str, moments: Moments, graph: Graph, **options: Any) -> Solver:
    """The solver of a penalty. Options that are None keep that solver's defaults."""
    solver: Any = TVSolver
    if penalty != "tv":
        from tvlds.estimators.baselines import SOLVERS

        if penalty not in SOLVERS:
            choices = ", ".join(map(repr, ["tv", *SOLVERS]))
            raise InputError(f"penalty is {penalty!r}, but it must be one of {choices}.")
        solver = SOLVERS[penalty]
    options = {name: value for name, value in options.items() if value is not None}
    return solver(moments.gram.numpy(), moments.cross.numpy(), graph, **options)


@dataclass(frozen=True, eq=False)
class Problem:
    """The statistics and the graph of a fit, and the form its model takes."""

    moments: Moments
    graph: Graph
    lags: int
    bias: bool
    dtype: torch.dtype
    device: torch.device

    @classmethod
    def build(
        cls,
        x: Array | Moments,
        edge_index: Edges,
        edge_weight: Weights,
        lags: int,
        bias: bool,
        inputs: Array | None,
    ) -> Problem:
        like = x.gram if isinstance(x, Moments) else as_float_series(x)
        moments = _moments_of(x, lags, bias, inputs, "x")
        graph = Graph.from_edge_index(edge_index, len(moments.gram), edge_weight)
        return cls(moments, graph, lags, bool(bias), like.dtype, like.device)

    @property
    def regressors(self) -> Regressors:
        return self.moments.regressors(self.lags, self.bias)

    @property
    def shape(self) -> tuple[int, ...]:
        """One node's coefficients, (dim, features)."""
        return tuple(self.moments.cross.shape[1:])

    def held_out(self, x_val: Array | Moments, inputs: Array | None) -> Moments:
        """The statistics of another series of the same nodes and variables."""
        moments = _moments_of(x_val, self.lags, self.bias, inputs, "x_val")
        if moments.cross.shape != self.moments.cross.shape:
            raise InputError(
                f"x_val gives [nodes, dim, features] = {list(moments.cross.shape)}, but the "
                f"training data gave {list(self.moments.cross.shape)}. Pass the same nodes, "
                "variables and inputs."
            )
        return moments

    def objective(self, solver: Solver, coef: np.ndarray, lam: Lam) -> float:
        error = float(self.moments.squared_error(coef).sum())
        return error / (2 * self.graph.num_nodes) + solver.penalty(coef, lam)

    def to_fit(self, solver: Solver, solution: Solution, lam: Lam) -> Fit:
        dim, inputs = self.regressors.dim, self.regressors.slice_of(Inputs)
        input_dim = inputs.stop - inputs.start
        model = GraphLDS(
            self.graph.num_nodes, dim, self.graph, None, self.lags, self.bias, input_dim
        )
        model.to(self.device, self.dtype).set_coefficients(solution.coef)
        objective = self.objective(solver, solution.coef, lam)
        lam = torch.as_tensor(lam, dtype=torch.float64).detach().clone()
        return Fit(
            model, lam if lam.ndim else float(lam), objective, solution.kkt, solution.converged
        )


def _moments_of(
    x: Array | Moments, lags: int, bias: bool, inputs: Array | None, name: str
) -> Moments:
    if isinstance(x, Moments):
        check_lags(lags, 0, 0)
        moments = Moments(*(each.detach().cpu().double() for each in x.tensors()))
        if (
            inputs is not None
            or moments.regressors(lags, bias).width != moments.cross.shape[-1]
            or x.layout not in (None, (lags, bias))
        ):
            raise InputError(
                f"The statistics in {name} were not summed with lags={lags} and bias={bias}. "
                "Pass the same lags and bias as to accumulate, and the inputs to accumulate alone."
            )
    else:
        moments = series_moments(x, lags, bias, inputs, name)
    if not moments.count.any():
        raise InputError(
            f"{name} has no complete transition: no node has {lags + 1} steps in a row without a "
            "missing value. Use fewer lags, or drop the variables that are mostly missing."
        )
    return moments


def fit(
    x: Array | Moments,
    edge_index: Edges,
    lam: Lam,
    edge_weight: Weights = None,
    lags: int = 1,
    bias: bool = False,
    penalty: str = "tv",
    *,
    inputs: Array | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    on_failure: OnFailure = "raise",
) -> Fit:
    """Minimise (1/2m) Σ ‖x[l,t+1] − A_l z[l,t]‖² + λ Σ_edges w ‖A_l − A_k‖₁ exactly.

    Args:
        x: [..., nodes, time, dim], NaN where missing; or the statistics from `accumulate`.
        edge_index: [2, edges]; an edge counts once, whether listed in one direction or both.
        lam: a number, or a tensor that broadcasts to one node's [dim, features].
        edge_weight: [edges]
        lags: how many past states z holds, newest first.
        bias: whether z ends in a 1.
        penalty: "tv", "laplacian", "group_lasso", "ols", "pooled" or "persistence".
        inputs: [..., nodes, time, input_dim]; inputs[t] drives x[t + 1].
        tol: the relative KKT residual to reach.
        max_iter: the most iterations of the solver.
        on_failure: "raise" or "warn", if it is not reached.

    Returns:
        The model, in the dtype and on the device of `x`, with its objective and KKT residual.

    Raises:
        InputError: if an argument has the wrong shape or value, or `x` has no complete transition.
        ConvergenceError: if `tol` is not reached and `on_failure` is "raise".

    Example:
        Two nodes that halve and quarter their value. A large λ gives them one coefficient.

        >>> x = torch.tensor([[8.0, 4, 2], [16, 4, 1]]).double()[..., None]
        >>> fit(x, [[0], [1]], lam=0.0).A.flatten().numpy().round(3)
        array([0.5 , 0.25])
        >>> fit(x, [[0], [1]], lam=100.0).A.flatten().numpy().round(3)
        array([0.307, 0.307])
    """
    problem = Problem.build(x, edge_index, edge_weight, lags, bias, inputs)
    lams = checked_lam(lam, problem.shape)
    solver = make_solver(penalty, problem.moments, problem.graph, tol=tol, max_iter=max_iter)
    return problem.to_fit(solver, solver.solve(lams).check(on_failure), lam)

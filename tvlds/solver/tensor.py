"""Tensors in, tensors out: choose a solver by where they live, and run it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from tvlds import solver
from tvlds.errors import ConvergenceError, InputError
from tvlds.graph import Graph
from tvlds.solver.tensor_primal_dual import primal_dual

BACKENDS = ("auto", "compiled", "tensor")


def precise(tensor: Tensor) -> Tensor:
    """In float64; Apple's GPUs have none, so their tensors move to the CPU."""
    return (tensor.cpu() if tensor.is_mps else tensor).double()


@dataclass(frozen=True)
class Method:
    """Which solver to run, and when it stops. None leaves a limit at that solver's default."""

    backend: str = "auto"
    tol: float | None = None
    max_iter: int | None = None

    def __post_init__(self) -> None:
        if self.backend not in BACKENDS:
            raise InputError(f"backend is {self.backend!r}, but it must be one of {BACKENDS}.")
        for name, limit in self.limits.items():
            if not limit > 0:
                raise InputError(f"{name} is {limit}, but it must be positive.")

    @property
    def limits(self) -> dict[str, Any]:
        given = {"tol": self.tol, "max_iter": self.max_iter}
        return {name: limit for name, limit in given.items() if limit is not None}

    def on_device(self, tensor: Tensor) -> bool:
        """Whether the tensor solver is tried first, for a problem on the device of `tensor`."""
        return self.backend == "tensor" or (self.backend == "auto" and not tensor.is_cpu)

    def minimise(
        self,
        gram: Tensor | None,
        cross: Tensor,
        graph: Graph,
        lam: Tensor,
        start: Tensor | None = None,
    ) -> tuple[Tensor, float]:
        """argmin Σ_nodes (aᵀ gram a / 2 − crossᵀ a) + Σ_edges λ w |a − a′|, and its KKT residual.

        All tensors are float64, and no gradient is recorded.

        Args:
            gram: [nodes, features, features], or [rows, nodes, features, features] for a metric
                per row; None is the identity, with one feature
            cross, start: [nodes, rows, features]
            lam: [rows, features]
        """
        if self.on_device(cross):
            metric = cross.new_ones(len(cross), 1, 1) if gram is None else gram
            try:
                return primal_dual(metric, cross, graph, lam, start, **self.limits)
            except ConvergenceError:
                if self.backend == "tensor":
                    raise
        linear, weight = cross.numpy(force=True), lam.numpy(force=True)
        if gram is None and not self.limits:
            solution = solver.prox(linear[..., 0], graph, weight[:, 0])
        else:
            metric = cross.new_ones(len(cross), 1, 1) if gram is None else gram
            compiled = solver.TVSolver(metric.numpy(force=True), linear, graph, **self.limits)
            if start is not None:
                compiled.warm_start(start.numpy(force=True))
            solution = compiled.solve(weight / graph.num_nodes)
        solution.check(on_failure="raise")
        return torch.from_numpy(solution.coef).to(cross.device), solution.kkt

"""Adam, followed by the exact proximal step in Adam's own metric."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor
from torch.optim.adamw import adamw

from tvlds.errors import InputError
from tvlds.model import GraphLDS
from tvlds.optim.base import Block, Group, Parameters, ProximalOptimizer, side_by_side
from tvlds.solver.tensor import Method, precise


class ProximalAdam(ProximalOptimizer):
    """Train a whole network on loss + λ TV. Backpropagate the loss alone, without the penalty.

    Every parameter takes torch's Adam step, to a point y. The coefficients of each `GraphLDS`
    then move on to argmin Σ h (a − y)² / 2 + λ TV(a), where h = (√v̂ + eps) / lr is the metric of
    that step. Neighbours fuse exactly, and the fixed points are those of the penalised problem.

    The options from `lam` to `max_radius` can differ between parameter groups and steps.

    Args:
        model: a module that is or contains a `GraphLDS`, its parameters, or parameter groups
        lam: a number, or a tensor that broadcasts to one node's [dim, features]
        lr, betas, eps, weight_decay, amsgrad: as in `torch.optim.AdamW`, but no decay by default
        max_radius: if given, every step ends with `stabilize(max_radius)`
        backend, tol, max_iter: of each proximal step, as in `tvlds.solve`

    Attributes:
        kkt: the relative KKT residual of the last proximal step
    """

    def __init__(
        self,
        model: Parameters,
        lam: Any,
        lr: float = 1e-3,
        betas: tuple[float, float] = (0.9, 0.999),
        eps: float = 1e-8,
        weight_decay: float = 0.0,
        amsgrad: bool = False,
        *,
        max_radius: float | None = None,
        backend: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        defaults = {
            "lam": lam,
            "lr": lr,
            "betas": tuple(betas),
            "eps": eps,
            "weight_decay": weight_decay,
            "amsgrad": amsgrad,
            "max_radius": max_radius,
        }
        super().__init__(model, defaults, Method(backend, tol, max_iter))

    def _check_group(self, group: Group) -> None:
        super()._check_group(group)
        if len(group["betas"]) != 2 or not all(0 <= beta < 1 for beta in group["betas"]):
            raise InputError(f"betas is {group['betas']}, but it must be two numbers in [0, 1).")
        if not group["eps"] > 0:
            raise InputError(f"eps is {group['eps']}, but it must be positive.")

    def _update(self, moving: dict[GraphLDS, list[Block]]) -> None:
        starts = [side_by_side(block.parameter for block in blocks) for blocks in moving.values()]
        for group in self.param_groups:
            self._adam_step(group)
        for (layer, blocks), start in zip(moving.items(), starts, strict=True):
            metric = side_by_side(self._metric(block) for block in blocks)
            target = side_by_side(block.parameter for block in blocks)
            self._diagonal_step(layer, blocks, metric, target, start)

    def _adam_step(self, group: Group) -> None:
        parameters = [each for each in group["params"] if each.grad is not None]
        if any(each.grad.is_sparse for each in parameters):
            raise InputError("A gradient is sparse. Give that parameter to torch.optim.SparseAdam.")
        states = [self._state(each, group["amsgrad"]) for each in parameters]
        adamw(
            parameters,
            [each.grad for each in parameters],
            [state["exp_avg"] for state in states],
            [state["exp_avg_sq"] for state in states],
            [state["max_exp_avg_sq"] for state in states] if group["amsgrad"] else [],
            [state["step"] for state in states],
            has_complex=any(each.is_complex() for each in parameters),
            amsgrad=group["amsgrad"],
            beta1=group["betas"][0],
            beta2=group["betas"][1],
            lr=group["lr"],
            weight_decay=group["weight_decay"],
            eps=group["eps"],
            maximize=False,
        )

    def _state(self, parameter: Tensor, amsgrad: bool) -> dict[str, Tensor]:
        state = self.state[parameter]
        if not state:
            state["step"] = torch.zeros((), dtype=torch.float32, device="cpu")
        for key in ["exp_avg", "exp_avg_sq"] + ["max_exp_avg_sq"] * amsgrad:
            if key not in state:
                state[key] = torch.zeros_like(parameter)
        return state

    def _metric(self, block: Block) -> Tensor:
        group, state = block.group, self.state[block.parameter]
        second_moment = state["max_exp_avg_sq" if group["amsgrad"] else "exp_avg_sq"]
        correction = 1 - group["betas"][1] ** float(state["step"])
        return ((precise(second_moment) / correction).sqrt() + group["eps"]) / float(group["lr"])

"""Adam, followed by the exact proximal step in Adam's own metric."""

from __future__ import annotations

from typing import ClassVar

import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.optim.adamw import adamw

from tvlds.errors import InputError
from tvlds.optim.base import Parameters, ProximalOptimizer, gradient_of
from tvlds.optim.ties import Group, Tie
from tvlds.solver.tensor import Method, precise


class ProximalAdam(ProximalOptimizer):
    """Train a whole network on loss + λ TV. Backpropagate the loss alone, without the penalty.

    Every parameter takes torch's AdamW step, to a point y. Tied parameters then move on to
    argmin Σ h (a − y)² / 2 + λ TV(a), where h = (√v̂ + eps) / lr is the metric of that step.
    Neighbours fuse exactly, and the fixed points are those of the penalised problem.

    The coefficients of every `GraphLDS` are tied over its graph. So is any tensor whose first
    axis is the nodes, if its group has an "edge_index" and, optionally, an "edge_weight".
    The options from `lam` to `maximize` can differ between parameter groups and steps.

    Args:
        model: a module, its parameters, or parameter groups
        lam: a number, or a tensor that broadcasts to one node's values, which for a `GraphLDS`
            are [dim, features]. It may be left out if every tied group has its own.
        lr, betas, eps, weight_decay, amsgrad: as in `torch.optim.AdamW`, but no decay by default
        max_radius: if given, every step ends with `GraphLDS.stabilize(max_radius)`
        maximize: whether to maximise objective − λ TV
        backend, tol, max_iter: of each proximal step, as in `tvlds.solve`

    Attributes:
        kkt: the relative KKT residual of the last proximal step

    Raises:
        InputError: if nothing is tied, or an option is invalid or belongs to another optimizer.

    Example:
        >>> table = torch.nn.Parameter(torch.zeros(4))
        >>> chain = torch.tensor([[0, 1, 2], [1, 2, 3]])
        >>> optimizer = ProximalAdam([{"params": [table], "edge_index": chain}], lam=0.5, lr=0.1)
        >>> for _ in range(50):
        ...     optimizer.zero_grad()
        ...     (table - torch.tensor([1.0, 1.1, -1.0, -0.9])).square().sum().backward()
        ...     optimizer.step()
        >>> optimizer.fused_groups(table)
        tensor([0, 0, 1, 1])
    """

    _IMPLIED: ClassVar[Group] = {"maximize": False}
    _UNSUPPORTED = ("momentum", "dampening", "nesterov")

    def __init__(
        self,
        model: Parameters,
        lam: ArrayLike | Tensor | None = None,
        lr: float = 1e-3,
        betas: tuple[float, float] = (0.9, 0.999),
        eps: float = 1e-8,
        weight_decay: float = 0.0,
        amsgrad: bool = False,
        *,
        max_radius: float | None = None,
        maximize: bool = False,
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
            "maximize": maximize,
        }
        super().__init__(model, defaults, Method(backend, tol, max_iter))

    def _check_group(self, group: Group) -> None:
        super()._check_group(group)
        if len(group["betas"]) != 2 or not all(0 <= beta < 1 for beta in group["betas"]):
            raise InputError(f"betas is {group['betas']}, but it must be two numbers in [0, 1).")
        if not group["eps"] > 0:
            raise InputError(f"eps is {group['eps']}, but it must be positive.")
        if group["weight_decay"] and not group.get("decoupled_weight_decay", True):
            raise InputError(
                "decoupled_weight_decay is False, as in torch.optim.Adam, but ProximalAdam decays "
                "weights as AdamW does. Set it to True, or weight_decay to 0."
            )

    def _check_gradients(self, ties: list[Tie]) -> None:
        tied = {tie.parameter for tie in ties}
        others = (each for group in self.param_groups for each in group["params"])
        if any(
            each not in tied and each.grad is not None and each.grad.is_sparse for each in others
        ):
            raise InputError("A gradient is sparse. Give that parameter to torch.optim.SparseAdam.")

    def _update(self, moving: list[Tie]) -> None:
        starts = [tie.parameter.clone() for tie in moving]
        for group in self.param_groups:
            self._adam_step(group)
        for tie, start in zip(moving, starts, strict=True):
            self._diagonal_step(tie, self._metric(tie), start)

    def _adam_step(self, group: Group) -> None:
        parameters = [each for each in group["params"] if each.grad is not None]
        states = [self._state(each, group["amsgrad"]) for each in parameters]
        adamw(
            parameters,
            [gradient_of(each) for each in parameters],
            [state["exp_avg"] for state in states],
            [state["exp_avg_sq"] for state in states],
            [state["max_exp_avg_sq"] for state in states] if group["amsgrad"] else [],
            [state["step"] for state in states],
            foreach=True,
            has_complex=any(each.is_complex() for each in parameters),
            amsgrad=group["amsgrad"],
            beta1=float(group["betas"][0]),
            beta2=float(group["betas"][1]),
            lr=float(group["lr"]),
            weight_decay=group["weight_decay"],
            eps=group["eps"],
            maximize=group["maximize"],
        )

    def _state(self, parameter: Tensor, amsgrad: bool) -> dict[str, Tensor]:
        state = self.state[parameter]
        # A state from torch.optim may count its steps in a number, or on an accelerator.
        state["step"] = torch.as_tensor(state.get("step", 0), dtype=torch.float32, device="cpu")
        for key in ["exp_avg", "exp_avg_sq"] + ["max_exp_avg_sq"] * amsgrad:
            if key not in state:
                state[key] = torch.zeros_like(parameter)
        return state

    def _metric(self, tie: Tie) -> Tensor:
        group, state = tie.group, self.state[tie.parameter]
        second_moment = state["max_exp_avg_sq" if group["amsgrad"] else "exp_avg_sq"]
        correction = 1 - group["betas"][1] ** float(state["step"])
        lr, root = float(group["lr"]), precise(second_moment).sqrt()
        return root.div_(correction**0.5 * lr).add_(group["eps"] / lr)

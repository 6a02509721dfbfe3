"""What the proximal optimizers share: finding the layers, and taking the step in a metric."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from tvlds.arguments import as_lam, as_real, check_finite, check_radius
from tvlds.errors import InputError
from tvlds.model import GraphLDS, blocks, layers_of
from tvlds.solver.tensor import Method, precise

Parameters = nn.Module | Iterable[Any]
Group = dict[str, Any]


@dataclass(frozen=True)
class Block:
    """One parameter of a layer that moves in this step.

    Attributes:
        columns: its place in the layer's coefficients
        lam: [dim, columns]
    """

    parameter: nn.Parameter
    columns: slice
    group: Group
    lam: Tensor


def side_by_side(tensors: Iterable[Any]) -> Tensor:
    """Join tensors shaped like a layer's parameters into [nodes, dim, columns], in float64."""
    return torch.cat([precise(torch.atleast_3d(each.detach())) for each in tensors], dim=-1)


class ProximalOptimizer(torch.optim.Optimizer):
    """Minimises loss + λ Σ layers' total variation, given the gradient of the loss alone.

    A step depends only on the parameters, their gradients and `state_dict()`, never on what the
    solver did before. So a resumed run, and every process of a distributed one, agree exactly.

    Attributes:
        kkt: the largest relative KKT residual of the last step's proximal problems
    """

    def __init__(self, model: Parameters, defaults: Group, method: Method) -> None:
        self._method = method
        self.kkt = float("nan")
        self._layers: list[GraphLDS] = []
        members = list(_parameters(model))
        super().__init__(members or [{"params": []}], defaults)
        if not self._layers:
            raise InputError(
                f"{type(self).__name__} found no GraphLDS among the parameters it was given, so "
                "lam would do nothing. Pass a module that contains one, or use torch.optim."
            )

    def __getstate__(self) -> dict[str, Any]:
        own = {"_method": self._method, "kkt": self.kkt, "_layers": self._layers}
        return super().__getstate__() | own

    def add_param_group(self, param_group: Group) -> None:
        """Add a group. Its "params" may hold modules as well as parameters."""
        group = self.defaults | param_group
        group["params"] = list(_parameters(group["params"]))
        group["lam"] = _storable(group["lam"])
        self._check_group(group)
        tensors = [each[1] if isinstance(each, tuple) else each for each in group["params"]]
        layers = layers_of(tensors)
        for layer in layers:
            as_lam(group["lam"], (layer.dim, layer.num_features))
            if not all(isinstance(parameter, nn.Parameter) for parameter, _ in blocks(layer)):
                raise InputError(
                    "A GraphLDS is parametrized or pruned, so no proximal step can set its "
                    "coefficients. Add its total_variation() to the loss, and use torch.optim."
                )
        super().add_param_group(group)
        self._layers += [layer for layer in layers if layer not in self._layers]

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Take one step, after calling `closure`, if given. Returns what the closure returned."""
        loss = None
        if closure is not None:
            with torch.enable_grad():
                loss = closure()
        moving = self._moving_blocks()
        self.kkt = 0.0
        self._update(moving)
        for layer, (first, *_) in moving.items():
            if first.parameter is layer.A and first.group["max_radius"] is not None:
                layer.stabilize(first.group["max_radius"])
        return loss

    def _update(self, moving: dict[GraphLDS, list[Block]]) -> None:
        raise NotImplementedError

    def _check_group(self, group: Group) -> None:
        for key in ("lr", "weight_decay"):
            if not 0 <= group.get(key, 0) < float("inf"):
                raise InputError(f"{key} is {group[key]}, but it must be finite and not negative.")
        if group["max_radius"] is not None:
            check_radius(group["max_radius"])

    def _moving_blocks(self) -> dict[GraphLDS, list[Block]]:
        """Check everything that a step reads, before it changes anything."""
        group_of = {id(each): group for group in self.param_groups for each in group["params"]}
        moving: dict[GraphLDS, list[Block]] = {}
        for layer in self._layers:
            for parameter, columns in blocks(layer):
                group = group_of.get(id(parameter))
                if group is None or parameter.grad is None or group["lr"] == 0:
                    continue
                check_finite(
                    parameter.grad,
                    "The gradient of a GraphLDS at ",
                    "Lower the learning rate, and leave missing targets out of the loss.",
                )
                lam = as_lam(group["lam"], (layer.dim, layer.num_features))[:, columns]
                moving.setdefault(layer, []).append(Block(parameter, columns, group, lam))
        return moving

    def _proximal_step(
        self, layer: GraphLDS, moving: list[Block], gram: Tensor, cross: Tensor, start: Tensor
    ) -> None:
        """Set the blocks to argmin Σ (aᵀ gram a / 2 − crossᵀ a) + λ TV(a).

        Args:
            gram: [nodes, features, features], or one such metric per row, [rows, nodes, ...]
            cross, start: [nodes, rows, features], the layer's coefficients in any row length
        """
        lam = torch.cat([block.lam.to(cross) for block in moving], dim=-1).reshape(cross.shape[1:])
        coef, kkt = self._method.minimise(gram, cross, layer.graph, lam, start)
        self.kkt = max(self.kkt, kkt)
        widths = [block.lam.shape[-1] for block in moving]
        parts = coef.reshape(layer.num_nodes, layer.dim, -1).split(widths, dim=-1)
        for block, part in zip(moving, parts, strict=True):
            block.parameter.copy_(part.reshape(block.parameter.shape))

    def _diagonal_step(
        self, layer: GraphLDS, moving: list[Block], metric: Tensor, target: Tensor, start: Tensor
    ) -> None:
        """Set the blocks to argmin Σ metric (a − target)² / 2 + λ TV(a), entry by entry."""
        cross, start = (metric * target).flatten(1)[..., None], start.flatten(1)[..., None]
        gram = metric.expand_as(target).flatten(1).T[..., None, None]
        self._proximal_step(layer, moving, gram, cross, start)


def _parameters(source: Any) -> Iterator[Any]:
    """Replace modules by their parameters; groups and (name, parameter) pairs pass through."""
    if isinstance(source, set):
        raise InputError("Parameters need a fixed order to be resumed. Pass a list, not a set.")
    for member in [source] if isinstance(source, nn.Module | Tensor | dict) else source:
        yield from member.parameters() if isinstance(member, nn.Module) else [member]


def _storable(lam: Any) -> float | Tensor:
    """λ as a value that `torch.load(weights_only=True)` accepts in a checkpoint."""
    if isinstance(lam, float):
        return float(lam)
    lam = as_real(lam, "lam").detach()
    return lam.clone() if lam.ndim else float(lam)

"""Proximal gradient descent and the proximal Newton method."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from tvlds.arguments import as_real, check_finite
from tvlds.errors import InputError
from tvlds.model import GraphLDS
from tvlds.optim.base import Parameters, ProximalOptimizer, gradient_of
from tvlds.optim.ties import Group, Tie
from tvlds.solver.tensor import Method, precise
from tvlds.solver.tensor_gram import CheckedGram

Gram = ArrayLike | Tensor


class ProximalTV(ProximalOptimizer):
    """Minimise loss + λ TV by proximal steps. Backpropagate the loss alone, without the penalty.

    By default a step is proximal gradient descent, a ← prox(a − lr ∇, lr λ). For `GraphLDS.loss`
    it converges with lr = nodes / (the largest eigenvalue of any node's Gram matrix).

    With `gram`, a step is proximal Newton in the metric gram / nodes, which is the Hessian of
    `GraphLDS.loss`: one step with lr = 1 lands on the exact fit, from any start. It moves a
    layer as a whole, by the smallest `lr` among its parameters' groups.

    Parameters are tied as in `ProximalAdam`, and the others take the steps of `torch.optim.SGD`.
    All options but `gram` and the last three can differ between parameter groups and steps.

    Args:
        model: a module, its parameters, or parameter groups
        lam: as in `ProximalAdam`
        lr: the step; 0.01 by default, and 1 with `gram`
        gram: Σ z zᵀ of the data in the loss, [nodes, features, features]; for several layers, a
            dict from layer to such a tensor. It is data, so `state_dict` leaves it out.
        max_radius: if given, every step ends with `GraphLDS.stabilize(max_radius)`
        momentum, dampening, nesterov, weight_decay, maximize: as in `torch.optim.SGD`. Momentum
            leaves the minimiser unchanged. A Newton step takes neither momentum nor decay.
        backend, tol, max_iter: of each proximal step, as in `tvlds.solve`

    Attributes:
        kkt: the relative KKT residual of the last proximal step; after a full Newton step on
            `GraphLDS.loss`, that of the fit

    Raises:
        InputError: if nothing is tied, or an option is invalid or belongs to another optimizer.

    Example:
        >>> table = torch.nn.Parameter(torch.zeros(3))
        >>> optimizer = ProximalTV([{"params": [table], "edge_index": [[0, 1], [1, 2]]}], 1.0, lr=1)
        >>> ((table - torch.tensor([0.0, 1.0, 5.0])).square().sum() / 2).backward()
        >>> optimizer.step()
        >>> table.tolist()
        [1.0, 1.0, 4.0]
    """

    _IMPLIED: ClassVar[Group] = {
        "momentum": 0.0,
        "dampening": 0.0,
        "nesterov": False,
        "weight_decay": 0.0,
        "maximize": False,
    }
    _UNSUPPORTED = ("betas", "eps", "amsgrad", "decoupled_weight_decay")

    def __init__(
        self,
        model: Parameters,
        lam: ArrayLike | Tensor | None = None,
        lr: float | None = None,
        gram: Gram | Mapping[GraphLDS, Gram] | None = None,
        *,
        max_radius: float | None = None,
        momentum: float = 0.0,
        dampening: float = 0.0,
        nesterov: bool = False,
        weight_decay: float = 0.0,
        maximize: bool = False,
        backend: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        if lr is None:
            lr = 0.01 if gram is None else 1.0
        defaults = {
            "lam": lam,
            "lr": lr,
            "max_radius": max_radius,
            "momentum": momentum,
            "dampening": dampening,
            "nesterov": nesterov,
            "weight_decay": weight_decay,
            "maximize": maximize,
        }
        super().__init__(model, defaults, Method(backend, tol, max_iter))
        self._grams = {} if gram is None else _grams_by_layer(gram, self._layers)
        self._newton_ties(self.ties())

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_grams": self._grams}

    def _check_group(self, group: Group) -> None:
        super()._check_group(group)
        for key in ("momentum", "dampening"):
            if not 0 <= group[key] < 1:
                raise InputError(f"{key} is {group[key]}, but it must be in [0, 1).")
        if group["nesterov"] and (group["dampening"] or not group["momentum"]):
            raise InputError("nesterov needs a momentum above 0, and no dampening.")

    def _update(self, moving: list[Tie]) -> None:
        newton = self._newton_ties(moving)
        for layer, ties in newton.items():
            self._newton_step(layer, ties)
        tied = {tie.parameter: tie for tie in moving}
        for group in self.param_groups:
            for parameter in group["params"]:
                tie = tied.get(parameter)
                if parameter.grad is None or (tie and tie.layer in newton):
                    continue
                direction, gain = self._direction(parameter, group)
                start, lr = parameter.clone() if tie else parameter, float(group["lr"])
                parameter.sub_(direction, alpha=lr)
                if tie:
                    self._diagonal_step(
                        tie, torch.tensor(1 / (lr * gain), dtype=torch.float64), start
                    )

    def _direction(self, parameter: Tensor, group: Group) -> tuple[Tensor, float]:
        """SGD's direction, and the total weight of the gradients that momentum has summed in it.

        The penalty gets the same weight, so that momentum does not move the fixed points.
        """
        assert parameter.grad is not None
        gradient = -parameter.grad if group["maximize"] else parameter.grad
        if group["weight_decay"]:
            gradient = (group["weight_decay"] * parameter).add_(gradient)
        momentum, fresh = float(group["momentum"]), 1 - float(group["dampening"])
        if not momentum:
            return gradient, 1.0
        state = self.state[parameter]
        if state.get("momentum_buffer") is None:
            state.update(momentum_buffer=gradient.clone(), gain=1.0)
        else:
            state["momentum_buffer"].mul_(momentum).add_(gradient, alpha=fresh)
            # A buffer loaded from torch.optim.SGD is taken to have reached its steady state.
            state["gain"] = momentum * state.get("gain", fresh / (1 - momentum)) + fresh
        if group["nesterov"]:
            return gradient.add(state["momentum_buffer"], alpha=momentum), 1 + momentum * state[
                "gain"
            ]
        return state["momentum_buffer"], state["gain"]

    def _newton_ties(self, ties: list[Tie]) -> dict[GraphLDS, list[Tie]]:
        """The ties of each layer that has Gram matrices."""
        by_layer: dict[GraphLDS, list[Tie]] = {}
        for tie in ties:
            if tie.layer is None or tie.layer not in self._grams:
                continue
            refused = [key for key in ("momentum", "weight_decay") if tie.group[key]]
            if refused or tie.graph is not tie.layer.graph:
                raise InputError(
                    f"{(refused or ['edge_index'])[0]} is set for a GraphLDS that takes Newton "
                    "steps. Leave it out of the layer's group, or leave out gram."
                )
            by_layer.setdefault(tie.layer, []).append(tie)
        return by_layer

    def _newton_step(self, layer: GraphLDS, ties: list[Tie]) -> None:
        """Set the layer to the minimiser of the loss's quadratic model plus the penalty."""
        ties = sorted(ties, key=lambda tie: tie.columns.start)
        start = _side_by_side(tie.parameter for tie in ties)
        gradient = _side_by_side(
            gradient_of(tie.parameter) * (-1 if tie.group["maximize"] else 1) for tie in ties
        )
        lr = min(float(tie.group["lr"]) for tie in ties)
        gram = self._grams[layer]
        if start.shape[-1] < layer.num_features:
            every = torch.arange(layer.num_features)
            gram = gram.restricted(torch.cat([every[tie.columns] for tie in ties]))
        metric = gram.matrices.to(start.device) / (layer.num_nodes * lr)
        # The loss's gradient lies in the range of a singular Gram matrix, but for rounding,
        # which a Newton step would follow without end.
        gradient = gram.project(gradient.to(gram.matrices.device)).to(start.device)
        lam = torch.cat([tie.lam.to(start) for tie in ties], dim=-1)
        coef, kkt = self._method.minimise(
            metric, start @ metric - gradient, layer.graph, lam, start
        )
        self.kkt = max(self.kkt, kkt)
        parts = coef.split([tie.lam.shape[-1] for tie in ties], dim=-1)
        for tie, part in zip(ties, parts, strict=True):
            tie.parameter.copy_(part.reshape(tie.parameter.shape))


def _side_by_side(tensors: Iterable[Tensor]) -> Tensor:
    """Join tensors shaped like a layer's parameters into [nodes, dim, columns], in float64."""
    return torch.cat([precise(torch.atleast_3d(each.detach())) for each in tensors], dim=-1)


def _grams_by_layer(gram: Any, layers: list[GraphLDS]) -> dict[GraphLDS, CheckedGram]:
    if not isinstance(gram, Mapping):
        if len(layers) != 1:
            raise InputError(
                f"The model has {len(layers)} GraphLDS layers, but gram is one tensor. "
                "Pass gram={layer: its Gram matrices, ...}."
            )
        gram = {layers[0]: gram}
    grams = {}
    for layer, values in gram.items():
        if layer not in layers:
            raise InputError("A key of gram is not a GraphLDS that this optimizer trains.")
        values = as_real(values, "gram").detach()
        shape = [layer.num_nodes, layer.num_features, layer.num_features]
        if list(values.shape) != shape:
            raise InputError(
                f"gram has shape {list(values.shape)}, but the layer needs {shape}. "
                "Compute it with the layer's own lags, bias and inputs."
            )
        check_finite(values, "gram", "Leave transitions with a gap out of the sums.")
        grams[layer] = CheckedGram(values)
    return grams

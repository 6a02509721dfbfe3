"""Proximal gradient descent and the proximal Newton method."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from tvlds.arguments import as_real, check_finite
from tvlds.errors import InputError
from tvlds.model import GraphLDS
from tvlds.optim.base import Block, Parameters, ProximalOptimizer, side_by_side
from tvlds.solver.tensor import Method
from tvlds.solver.tensor_gram import CheckedGram


class ProximalTV(ProximalOptimizer):
    """Minimise loss + λ TV by proximal steps. Backpropagate the loss alone, without the penalty.

    By default a step is proximal gradient descent, a ← prox(a − lr ∇, lr λ). For `GraphLDS.loss`
    it converges with lr = nodes / (the largest eigenvalue of any node's Gram matrix).

    With `gram`, a step is proximal Newton in the metric gram / nodes, which is the Hessian of
    `GraphLDS.loss`: one step with lr = 1 lands on the exact fit, from any start. It moves a
    layer as a whole, by the smallest `lr` among its parameters' groups.

    Parameters outside a `GraphLDS` take plain gradient steps. `lam`, `lr` and `max_radius` can
    differ between parameter groups, and can be changed there between steps.

    Args:
        model: a module that is or contains a `GraphLDS`, its parameters, or parameter groups
        lam: a number, or a tensor that broadcasts to one node's [dim, features]
        lr: the step; 0.01 by default, and 1 with `gram`
        gram: Σ z zᵀ of the data in the loss, [nodes, features, features]; for several layers, a
            dict from layer to such a tensor. It is data, so `state_dict` leaves it out.
        max_radius: if given, every step ends with `stabilize(max_radius)`
        backend, tol, max_iter: of each proximal step, as in `tvlds.solve`

    Attributes:
        kkt: the relative KKT residual of the last proximal step; after a full Newton step on
            `GraphLDS.loss`, that of the fit
    """

    def __init__(
        self,
        model: Parameters,
        lam: Any,
        lr: float | None = None,
        gram: Any = None,
        *,
        max_radius: float | None = None,
        backend: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        if lr is None:
            lr = 0.01 if gram is None else 1.0
        defaults = {"lam": lam, "lr": lr, "max_radius": max_radius}
        super().__init__(model, defaults, Method(backend, tol, max_iter))
        self._grams = {} if gram is None else _grams_by_layer(gram, self._layers)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_grams": self._grams}

    def _update(self, moving: dict[GraphLDS, list[Block]]) -> None:
        for layer, blocks in moving.items():
            start = side_by_side(block.parameter for block in blocks)
            gradient = side_by_side(block.parameter.grad for block in blocks)
            rates = [float(block.group["lr"]) for block in blocks for _ in block.lam.T]
            if layer in self._grams:
                self._newton_step(layer, blocks, start, gradient, min(rates))
            else:
                lr = start.new_tensor(rates)
                self._diagonal_step(layer, blocks, 1 / lr, start - lr * gradient, start)
        done = {id(block.parameter) for blocks in moving.values() for block in blocks}
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None and id(parameter) not in done:
                    parameter.sub_(parameter.grad, alpha=float(group["lr"]))

    def _newton_step(
        self, layer: GraphLDS, blocks: list[Block], start: Tensor, gradient: Tensor, lr: float
    ) -> None:
        gram = self._grams[layer]
        if start.shape[-1] < layer.num_features:
            every = torch.arange(layer.num_features)
            gram = gram.restricted(torch.cat([every[block.columns] for block in blocks]))
        metric = gram.matrices.to(start.device) / (layer.num_nodes * lr)
        # The loss's gradient lies in the range of a singular Gram matrix, but for rounding,
        # which a Newton step would follow without end.
        gradient = gram.project(gradient.to(gram.matrices.device)).to(start.device)
        self._proximal_step(layer, blocks, metric, start @ metric - gradient, start)


def _grams_by_layer(gram: Any, layers: list[GraphLDS]) -> dict[GraphLDS, CheckedGram]:
    if not isinstance(gram, Mapping):
        if len(layers) > 1:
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

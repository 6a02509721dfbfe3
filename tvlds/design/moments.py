"""Series in, per-node sufficient statistics out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from tvlds.aliases import Array
from tvlds.arguments import as_float_series, as_series, as_tensor
from tvlds.design.regressors import Regressors
from tvlds.errors import InputError


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums over each node's transitions z → y. They add over time, trajectories and machines.

    Attributes:
        gram: Σ z zᵀ, [nodes, features, features]
        cross: Σ y zᵀ, [nodes, dim, features]
        energy: Σ y², [nodes, dim]
        count: the number of transitions, [nodes]
        layout: the lags and bias that z was built with, where they are known.
    """

    gram: Tensor
    cross: Tensor
    energy: Tensor
    count: Tensor
    layout: tuple[int, bool] | None = field(default=None, kw_only=True)

    def tensors(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        return self.gram, self.cross, self.energy, self.count

    def regressors(self, lags: int, bias: bool) -> Regressors:
        """The columns of z. Those that are neither states nor the intercept are inputs."""
        dim, features = self.cross.shape[-2:]
        inputs = features - Regressors.autoregressive(dim, lags, bias).width
        return Regressors.autoregressive(dim, lags, bias, max(inputs, 0))

    def __add__(self, other: Moments) -> Moments:
        return self._combine(torch.add, other)

    def __sub__(self, other: Moments) -> Moments:
        return self._combine(torch.sub, other)

    def _combine(self, operation: Callable[[Tensor, Tensor], Tensor], other: Moments) -> Moments:
        gram, cross, energy, count = map(operation, self.tensors(), other.tensors())
        return Moments(gram, cross, energy, count, layout=self.layout)

    def squared_error(self, coef: Tensor | np.ndarray) -> Tensor:
        """Σ (y − coef z)², [nodes, dim], for coefficients [nodes, dim, features]."""
        coef = as_tensor(coef).to(self.gram)
        return (self.energy + ((coef @ self.gram - 2 * self.cross) * coef).sum(-1)).clamp(min=0)

    def mse(self, coef: Tensor | np.ndarray) -> float:
        """The mean squared one-step error over all transitions and variables; NaN without any."""
        return float(self.squared_error(coef).sum() / (self.count.sum() * self.energy.shape[-1]))


def check_lags(lags: int, steps: int, needed: int) -> None:
    """Refuse lags that are not a positive whole number, or a series shorter than `needed`."""
    if not isinstance(lags, (int, np.integer)) or lags < 1:
        raise InputError(f"lags is {lags!r}, but it must be a whole number, at least 1.")
    if steps < needed:
        raise InputError(
            f"The series has {steps} time steps, but lags={lags} needs at least {needed}. "
            "Give a longer series or fewer lags; the axes are [..., nodes, time, dim]."
        )


def _check_inputs(inputs: Tensor, x: Tensor) -> None:
    if inputs.shape[:-1] != x.shape[:-1]:
        raise InputError(
            f"inputs has shape {list(inputs.shape)}, but it must match x, {list(x.shape)}, "
            "on every axis except the last."
        )


def regressors(x: Tensor, lags: int, bias: bool = False, inputs: Tensor | None = None) -> Tensor:
    """Stack past states, newest first, then inputs, then a 1. z[t] predicts x[t + lags].

    Args:
        x: [..., nodes, time, dim]
        inputs: [..., nodes, time, input_dim]; inputs[t] drives x[t + 1].

    Returns:
        [..., nodes, time - lags + 1, features]
    """
    check_lags(lags, x.shape[-2], lags)
    if inputs is not None:
        _check_inputs(inputs, x)
    input_dim = 0 if inputs is None else inputs.shape[-1]
    return Regressors.autoregressive(x.shape[-1], lags, bias, input_dim).columns(x, inputs)


def transition_moments(regressors: Tensor, targets: Tensor) -> Moments:
    """Sum each node's complete transitions. Differentiable; leading axes are kept.

    Args:
        regressors: [..., nodes, time, features]
        targets: [..., nodes, time, dim]
    """
    complete = ~(regressors.isnan().any(-1, keepdim=True) | targets.isnan().any(-1, keepdim=True))
    z, y = regressors.where(complete, 0), targets.where(complete, 0)
    return Moments(z.mT @ z, y.mT @ z, y.square().sum(-2), complete.sum((-2, -1)).to(z.dtype))


def series_moments(
    x: ArrayLike, lags: int = 1, bias: bool = False, inputs: Array | None = None, name: str = "x"
) -> Moments:
    """Sum the transitions of every trajectory of `x` in one pass, in float64 on the CPU."""
    from tvlds.solver.sums import sum_transitions

    x = as_float_series(x, name)
    check_lags(lags, x.shape[-2], lags + 1 if isinstance(lags, (int, np.integer)) else 0)
    inputs = x[..., :0] if inputs is None else as_series(inputs, "inputs")
    _check_inputs(inputs, x)
    trajectories = x.shape[:-3].numel()
    arrays = [_compiled_view(each, trajectories) for each in (x, inputs)]
    *sums, saw_infinity = sum_transitions(arrays[0], arrays[1], lags, bool(bias))
    if saw_infinity:
        as_series(x, name)
    gram, cross, energy, count = map(torch.from_numpy, sums)
    moments = Moments(gram, cross, energy, count, layout=(int(lags), bool(bias)))
    if not (moments.gram.isfinite().all() and moments.energy.isfinite().all()):
        raise InputError(f"The squares of {name} overflow float64. Divide it by a constant.")
    return moments


def _compiled_view(series: Tensor, trajectories: int) -> np.ndarray:
    series = series.detach().cpu()
    if series.element_size() < 4:
        series = series.float()
    return series.numpy().reshape(trajectories, *series.shape[-3:])

"""Prediction, recursive forecasts and the stability of linear systems."""

from __future__ import annotations

from collections.abc import Callable

import torch
from torch import Tensor

from tvlds.arguments import check_finite, check_radius
from tvlds.design.regressors import Regressors
from tvlds.series import NodeSeries


def predict(coef: Tensor, z: Tensor) -> Tensor:
    """coef z, [..., nodes, time, dim]; NaN where z has a gap, with finite gradients throughout.

    Args:
        coef: [..., nodes, dim, features]
        z: [..., nodes, time, features]
    """
    gap = z.isnan().any(-1, keepdim=True)
    product = torch.einsum("...mtp,...mdp->...mtd", z.masked_fill(gap, 0), coef.to(z.dtype))
    return product.masked_fill(gap, torch.nan)


def feed_back(next_state: Callable[[Tensor, int], Tensor], window: Tensor, steps: int) -> Tensor:
    """Continue a series with a model's own predictions; [..., nodes, steps, dim].

    Args:
        next_state: maps the latest window and the number of the step to [..., nodes, 1, dim]
        window: the states that one prediction reads, [..., nodes, context, dim]
    """
    states = []
    for step in range(steps):
        states.append(next_state(window, step))
        window = torch.cat([window[..., 1:, :], states[-1].to(window.dtype)], dim=-2)
    return torch.cat(states, dim=-2)


def roll_out(coef: Tensor, series: NodeSeries, steps: int, regressors: Regressors) -> Tensor:
    """Continue a series with linear systems; [..., nodes, steps, dim]."""
    lags = regressors.lags

    def next_state(window: Tensor, step: int) -> Tensor:
        start = series.x.shape[-2] - lags + step
        inputs = None if series.inputs is None else series.inputs[..., start : start + lags, :]
        return predict(coef, regressors.columns(window, inputs))

    return feed_back(next_state, series.x[..., -lags:, :], steps)


def spectral_radius(A: Tensor) -> Tensor:
    """The largest eigenvalue modulus of the companion matrix of each A, [..., dim, lags * dim]."""
    check_finite(A, "A", "Training has diverged: lower the learning rate.")
    dim, states = A.shape[-2:]
    shift = torch.eye(states - dim, states, dtype=torch.float64).expand(*A.shape[:-2], -1, -1)
    companion = torch.cat([A.cpu().double(), shift], dim=-2)
    return torch.linalg.eigvals(companion).abs().amax(-1).to(A)


def limit_radius(A: Tensor, max_radius: float) -> Tensor:
    """Scale each system's eigenvalues by s ≤ 1, until none exceeds `max_radius` in modulus.

    Multiplying the block of lag j by sʲ does exactly that. The gradient treats s as a constant:
    eigenvalues have no derivative where they collide.
    """
    check_radius(max_radius)
    dim, states = A.shape[-2:]
    factor = (max_radius / spectral_radius(A.detach())).clamp(max=1)
    lag = torch.arange(states, device=A.device) // dim + 1
    return A * factor[..., None, None] ** lag

"""What linear systems do: predict, run on, and grow or decay."""

from __future__ import annotations

import torch
from torch import Tensor

from tvlds.arguments import check_finite, check_radius
from tvlds.design.moments import regressors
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


def roll_out(coef: Tensor, series: NodeSeries, steps: int, lags: int, bias: bool) -> Tensor:
    """Feed predictions back in for `steps` steps; [..., nodes, steps, dim]."""
    window = series.x[..., -lags:, :]
    start = series.x.shape[-2] - lags
    states = []
    for now in range(start, start + steps):
        inputs = None if series.inputs is None else series.inputs[..., now : now + lags, :]
        states.append(predict(coef, regressors(window, lags, bias, inputs)))
        window = torch.cat([window[..., 1:, :], states[-1].to(window.dtype)], dim=-2)
    return torch.cat(states, dim=-2)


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

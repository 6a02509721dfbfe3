"""The λ that the analysis asks for: (2/m) max(F₁, F₂), above what noise alone can pull."""

from __future__ import annotations

import math

import numpy as np
import torch
from numpy.typing import ArrayLike

from tvlds.design.moments import Moments, series_moments
from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.theory.arguments import as_graph, check_delta, check_positive
from tvlds.theory.geometry import GraphConstants, graph_constants
from tvlds.theory.pseudoinverse import Array
from tvlds.theory.statement import Constants


def noise_levels(
    grams: Array, dim: int, geometry: GraphConstants, delta: float, constants: Constants
) -> tuple[float, float]:
    """F₁ and F₂ of Lemmas 1 and 2, from Gram matrices [nodes, features, features] at unit noise.

    The paper's d² is the number of coefficients of a node, here dim × features.
    """
    check_delta(delta)
    diagonals = np.diagonal(grams, axis1=1, axis2=2)
    size, confidence = dim * diagonals.shape[1], math.log(1 / delta)
    energy = constants.f1 * diagonals.sum(axis=1).mean() * confidence + 1  # ζ₁ / m + 1
    f1 = math.sqrt(2 * energy * (confidence + size / 2 * math.log(energy)))
    union = math.log(size * geometry.num_edges / delta)
    return f1, constants.f2 * geometry.mu * math.sqrt(diagonals.max()) * union


def theoretical_lam(
    x: ArrayLike | Moments,
    edge_index: ArrayLike | Graph,
    lags: int = 1,
    bias: bool = False,
    *,
    multiplier: float = 1.0,
    delta: float = 0.05,
    noise_variance: float | None = None,
    constants: Constants | None = None,
) -> float:
    """Theorem 1's λ from the training series alone, for `tvlds.fit` without validation data.

    The theorem's Gramian sums are expected Gram matrices, so the observed ones stand in for them,
    and λ is rescaled from unit noise to the noise of the data. On graphs of over 2,000 nodes μ is
    estimated, as in `graph_constants`.

    Args:
        x: [..., nodes, time, dim]; NaN is missing.
        multiplier: scales the result. With all constants at 1 the theorem's λ is far larger than
            the best one, and usually fuses the whole graph; see docs/theory.md for a choice.
        noise_variance: of one entry of the noise. By default the residual variance of least
            squares per node, or of the pooled fit if no node has a transition to spare.
    """
    check_positive("multiplier", multiplier)
    moments = x if isinstance(x, Moments) else series_moments(x, lags=lags, bias=bias)
    nodes, dim, _ = moments.cross.shape
    geometry = graph_constants(as_graph(edge_index, nodes), nodes)
    variance = _residual_variance(moments) if noise_variance is None else noise_variance
    check_positive("noise_variance", variance)
    grams = moments.gram.detach().cpu().double().numpy() / variance
    levels = noise_levels(grams, dim, geometry, delta, constants or Constants())
    return multiplier * variance * 2 / nodes * max(levels)


def _residual_variance(moments: Moments) -> float:
    separate = [part.detach().cpu().double() for part in moments.tensors()]
    pooled = [part.sum(dim=0, keepdim=True) for part in separate]
    for gram, cross, energy, count in (separate, pooled):
        spare = float((count - torch.linalg.matrix_rank(gram, hermitian=True)).sum())
        explained = (cross @ torch.linalg.pinv(gram, hermitian=True) * cross).sum()
        residual = float(energy.sum() - explained)
        if spare > 0 and residual > 1e-12 * float(energy.sum()):
            return residual / (spare * cross.shape[1])
    raise InputError(
        "Least squares fits x without error, so its noise cannot be estimated. "
        "Pass noise_variance, or a longer series."
    )

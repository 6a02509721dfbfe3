"""How long each node remembers a shock."""

from __future__ import annotations

import numpy as np
import torch

from tvlds.dynamics import spectral_radius
from tvlds.graph import Graph


def radii(A: np.ndarray, graph: Graph) -> np.ndarray:
    """Each node's spectral radius, [nodes], from one eigenproblem per group of fused nodes."""
    _, first, group = np.unique(graph.groups(A)[1], return_index=True, return_inverse=True)
    blocks = torch.from_numpy(A[first]).split(max(1, 4_000_000 // A.shape[-1] ** 2))
    return torch.cat([spectral_radius(block) for block in blocks]).numpy()[group]


def half_life(radius: np.ndarray) -> np.ndarray:
    """The steps in which the slowest mode halves: log ½ / log radius, and infinite from 1 on."""
    with np.errstate(divide="ignore"):
        return np.where(radius < 1, np.log(0.5) / np.log(radius), np.inf)

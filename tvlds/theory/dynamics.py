"""What the bounds need to know of the systems: Gramians, β and Δ_G."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tvlds.arguments import as_count
from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.theory.arguments import as_graph, as_systems
from tvlds.theory.geometry import graph_constants, require_connected
from tvlds.theory.pseudoinverse import Array


@dataclass(frozen=True)
class SystemConstants:
    """How strongly the systems amplify noise over T transitions.

    Attributes:
        gramian_sums: G_l = Γ_0 + … + Γ_{T−1}, [nodes, dim, dim]: the expected Gram matrix of a
            system that starts at 0 and is driven by unit noise.
        beta: the largest gain of any node from a noise sequence to its state sequence.
        dispersion: Δ_G, the largest norm over the nodes of an entry of G_l − mean(G).
        rho_max: the largest spectral norm (not radius) of any A_l.
    """

    gramian_sums: Array = field(repr=False)
    beta: float
    dispersion: float
    rho_max: float


def gramian(A: ArrayLike, t: int) -> Array:
    """The controllability Gramians Γ_t = Σ_{k=0..t} A^k (A^k)ᵀ, [nodes, dim, dim]."""
    as_count(t, "t", minimum=0)
    return _weighted_sum(as_systems(A), np.ones(t + 1))


def system_constants(A: ArrayLike, steps: int) -> SystemConstants:
    """Compute the Gramian sums, β and Δ_G of A [nodes, dim, dim] for T = `steps` transitions."""
    systems = as_systems(A)
    sums = gramian_sums(systems, steps)
    return SystemConstants(sums, _beta(systems, steps), dispersion(sums), largest_norm(systems))


def dispersion_bound(A: ArrayLike, edge_index: ArrayLike | Graph, steps: int) -> float:
    """The paper's bound Δ_G ≤ L_T(ρ) √(Σ_edges ‖A_l − A_k‖_F² / fiedler), with ρ = max ‖A_l‖₂."""
    as_count(steps, "steps")
    systems = as_systems(A)
    graph = as_graph(edge_index, len(systems))
    geometry = graph_constants(graph, len(systems), exact=False)
    require_connected(geometry)
    lag = np.arange(1, steps)
    lipschitz = 2 * np.sum((steps - lag) * lag * stable_norm(systems) ** (2 * lag - 1))
    jumps = systems[graph.edges[0]] - systems[graph.edges[1]]
    return float(lipschitz * np.linalg.norm(jumps) / math.sqrt(geometry.fiedler))


def gramian_sums(systems: Array, steps: int) -> Array:
    as_count(steps, "steps")
    return _weighted_sum(systems, np.arange(steps, 0, -1, dtype=np.float64))


def dispersion(sums: Array) -> float:
    return float(np.linalg.norm(sums - sums.mean(axis=0), axis=0).max())


def largest_norm(systems: Array) -> float:
    return float(_norms(systems).max())


def stable_norm(systems: Array) -> float:
    """ρ_max, for the results that need it below 1."""
    norms = _norms(systems)
    if norms.max() >= 1:
        raise InputError(
            f"A has spectral norm {norms.max():.4g} at node {norms.argmax()}, and this result "
            "needs every norm below 1. theorem_bound and system_constants do not."
        )
    return float(norms.max())


def _norms(matrices: Array) -> Array:
    return np.linalg.norm(matrices, ord=2, axis=(1, 2))


def _powers(systems: Array, count: int) -> Iterator[Array]:
    power = np.broadcast_to(np.eye(systems.shape[1]), systems.shape)
    for _ in range(count):
        yield power
        power = systems @ power


def _weighted_sum(systems: Array, weights: Array) -> Array:
    """Σ_k weights[k] A^k (A^k)ᵀ."""
    total = np.zeros_like(systems)
    with np.errstate(over="ignore", invalid="ignore"):
        for weight, power in zip(weights, _powers(systems, len(weights)), strict=True):
            total += weight * power @ power.swapaxes(1, 2)
    # Later formulas square these sums, so they must stay below the root of the largest float.
    representable = (np.abs(total) < 1e140).all(axis=(1, 2))
    if not representable.all():
        raise InputError(
            f"The system at node {np.argmin(representable)} is unstable, and its Gramian overflows "
            f"within {len(weights)} steps. Use fewer steps, or a stable system."
        )
    return total


def _beta(systems: Array, steps: int) -> float:
    """max_l ‖Ã_l‖₂ by bisection, in time linear in T and without the dT × dT matrices Ã_l."""
    systems = np.unique(systems, axis=0)
    ceilings = sum(map(_norms, _powers(systems, steps)), np.zeros(len(systems)))
    low, high = 1.0, float(ceilings.max())
    while high > low * (1 + 1e-11):
        gain = math.sqrt(low * high)
        exceeds = ceilings > gain
        exceeds[exceeds] = _gain_exceeds(systems[exceeds], steps, gain)
        if exceeds.any():
            low, systems, ceilings = gain, systems[exceeds], ceilings[exceeds]
        else:
            high = gain
    return high


def _gain_exceeds(systems: Array, steps: int, gain: float) -> NDArray[np.bool_]:
    """The bounded real lemma: ‖Ã‖₂ < γ exactly when P ← I + Aᵀ(P⁻¹ − γ⁻²)⁻¹A stays below γ²."""
    identity = np.eye(systems.shape[1])
    cost = np.broadcast_to(identity, systems.shape)
    exceeds = np.zeros(len(systems), dtype=bool)
    for _ in range(steps):
        values, vectors = np.linalg.eigh(cost)
        exceeds |= values[:, -1] >= gain**2
        if exceeds.all():
            break
        values[exceeds] = 0.0
        rotated = vectors.swapaxes(1, 2) @ systems
        inflated = values / (1 - values / gain**2)
        cost = identity + rotated.swapaxes(1, 2) @ (inflated[..., None] * rotated)
    return exceeds

"""Theorem 1 and its corollaries for stable systems: λ, the conditions and the error bound."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tvlds.arguments import as_count
from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.theory import arguments, dynamics
from tvlds.theory.geometry import (
    GraphConstants,
    graph_constants,
    require_connected,
    support_compatibility,
)
from tvlds.theory.penalty import noise_levels
from tvlds.theory.pseudoinverse import Array
from tvlds.theory.statement import Bound, Condition, Constants


def theorem_bound(
    A: ArrayLike,
    edge_index: ArrayLike | Graph,
    steps: int,
    *,
    support: str | ArrayLike = "changes",
    lam: float | None = None,
    delta: float = 0.05,
    v: float | None = None,
    radius: float | None = None,
    constants: Constants | None = None,
) -> Bound:
    """Evaluate Theorem 1 for true systems A [nodes, dim, dim] under unit Gaussian noise.

    Args:
        steps: T, the transitions observed at each node.
        support: the set S. "changes" is every difference across an edge that is not 0, "empty"
            the smooth regime; or booleans [edges, dim, dim] for the columns of `edge_index`.
        lam: by default the least that the theorem allows, (2/m) max(F₁, F₂).
        delta, v: the result fails with probability at most 4 exp(−c′√v) + δ, for an unknown c′.
            By default v = log²(1/δ).
        radius: the theorem's scale parameter, which is added to the bound. By default 1/√T.
    """
    problem = _Problem.of(A, edge_index, steps, support, delta, v)
    constants, geometry, v = constants or Constants(), problem.geometry, problem.v
    m, d, _ = problem.systems.shape
    radius = steps**-0.5 if radius is None else radius
    arguments.check_positive("radius", radius)
    system = dynamics.system_constants(problem.systems, steps)
    gain, root = system.beta**2, math.sqrt(steps)

    f1, f2 = noise_levels(system.gramian_sums, d, geometry, delta, constants)
    least_lam = 2 / m * max(f1, f2)
    lam = least_lam if lam is None else lam
    arguments.check_positive("lam", lam)

    phi = problem.phi(radius)
    width = geometry.mu_prime * (4 * phi - 3) * math.sqrt(math.log(d * d * geometry.num_edges))
    f3 = constants.f3 * gain * (width**2 + width * root + root)
    cross = d * system.dispersion + gain * d * root * problem.edge_log
    budget = constants.margin * steps
    conditions = {
        "lam": Condition(least_lam, lam),
        "1": Condition(f3 * math.sqrt(v), budget),
        "2": Condition(gain / m * (math.sqrt(m * steps) + d) * (d + v), budget),
        "3": Condition(geometry.mu / math.sqrt(m) * phi * cross, budget),
    }
    terms = {"F1": f1, "F2": f2, "F3": f3, "beta": system.beta, "Delta_G": system.dispersion}
    return problem.bound(lam, radius, conditions, terms)


def stable_bound(
    A: ArrayLike,
    edge_index: ArrayLike | Graph,
    steps: int,
    *,
    support: str | ArrayLike = "changes",
    delta: float = 0.05,
    v: float | None = None,
    constants: Constants | None = None,
) -> Bound:
    """Evaluate Corollaries 1 and 2, which need every ‖A_l‖₂ < 1. Arguments as `theorem_bound`.

    The conditions (C1) to (C3b) compare the T they need with `steps`. `terms["rate"]` is the
    square of Corollary 2's bound: the predicted rate of the parameter MSE.
    """
    problem = _Problem.of(A, edge_index, steps, support, delta, v)
    constants, geometry, v = constants or Constants(), problem.geometry, problem.v
    m, d, _ = problem.systems.shape
    gap = (1 - dynamics.stable_norm(problem.systems)) ** 2
    dispersion = dynamics.dispersion(dynamics.gramian_sums(problem.systems, steps))
    root, mu = math.sqrt(steps), geometry.mu

    l1, l2 = math.log(d * steps / (delta * gap)), problem.edge_log
    multiplier = max(d**1.5 * l1, mu * l2) / math.sqrt(gap)
    phi = problem.phi(1 / root)
    needed = {
        "C1": v / gap**2 * (1 + geometry.mu_prime * phi * math.sqrt(l2)) ** 2,
        "C2": (d + v) ** 2 / (m * gap**2),
        "C3a": (mu * phi * l2 * d / gap) ** 2 / m,
        "C3b": mu / math.sqrt(m) * phi * d * dispersion,
    }
    conditions = {name: Condition(constants.sample_size * T, steps) for name, T in needed.items()}
    rate = constants.rate * (
        multiplier / math.sqrt(m * steps) * (1 + problem.sparsity)
        + math.sqrt(multiplier / (m * root) * problem.remainder)
    )
    terms = {
        "Delta": gap,
        "Delta_G": dispersion,
        "L1": l1,
        "L2": l2,
        "M": multiplier,
        "rate": rate**2,
    }
    return problem.bound(constants.lam * multiplier * root / m, 1 / root, conditions, terms)


@dataclass(frozen=True)
class _Problem:
    """What the theorem and the corollaries share."""

    systems: Array
    geometry: GraphConstants
    steps: int
    v: float
    edge_log: float  # log(d |E| / δ)
    size: int  # |S|
    kappa: float  # Proposition 2's lower bound, which can only loosen the results
    remainder: float  # ‖(D̃a*) outside S‖₁

    @classmethod
    def of(
        cls,
        A: ArrayLike,
        edge_index: ArrayLike | Graph,
        steps: int,
        support: str | ArrayLike,
        delta: float,
        v: float | None,
    ) -> _Problem:
        as_count(steps, "steps")
        arguments.check_delta(delta)
        v = max(1.0, math.log(delta) ** 2) if v is None else v
        if not 1 <= v < math.inf:
            raise InputError(f"v is {v!r}. Pass a finite number, 1 or more.")
        systems = arguments.as_systems(A)
        graph = arguments.as_graph(edge_index, len(systems))
        jumps = np.abs(systems[graph.edges[0]] - systems[graph.edges[1]])
        mask = _support_mask(graph, jumps, support)
        geometry = graph_constants(graph, len(systems))
        require_connected(geometry)
        edge_log = math.log(systems.shape[1] * graph.num_edges / delta)
        kappa, remainder = support_compatibility(graph, mask), float(jumps[~mask].sum())
        return cls(systems, geometry, steps, v, edge_log, int(mask.sum()), kappa, remainder)

    @property
    def sparsity(self) -> float:
        return math.sqrt(self.size) / self.kappa

    def phi(self, radius: float) -> float:
        return 1 + self.sparsity + self.remainder / radius

    def bound(
        self, lam: float, radius: float, conditions: dict[str, Condition], terms: dict[str, float]
    ) -> Bound:
        m = len(self.systems)
        pull = m * lam / self.steps
        error = 2 * pull * (1 + 3 * self.sparsity) + math.sqrt(8 * pull * self.remainder) + radius
        shared = {
            "mu": self.geometry.mu,
            "mu_prime": self.geometry.mu_prime,
            "S": self.size,
            "kappa": self.kappa,
            "Phi": self.phi(radius),
        }
        return Bound(
            lam, error, error * error / m, conditions, terms | shared, self.geometry.estimated
        )


def _support_mask(graph: Graph, jumps: Array, support: str | ArrayLike) -> np.ndarray:
    if isinstance(support, str):
        if support not in ("changes", "empty"):
            raise InputError(f'support is {support!r}. Pass "changes", "empty" or a boolean mask.')
        return (jumps > 0) & (support == "changes")
    mask = arguments.edge_mask(graph, support)
    if mask.shape != jumps.shape:
        raise InputError(
            f"support has shape {list(mask.shape[1:])} per edge. "
            f"Pass one boolean per coefficient, {list(jumps.shape[1:])}."
        )
    return mask

"""Estimates of how one coefficient varies over the graph.

Three minimise Σ_l (g_l a_l² / 2 − c_l a_l) plus a penalty on the differences Δ across edges:

    laplacian    λ Σ w Δ² / 2
    tv           λ Σ w |Δ|
    reweighted   4 λ Σ w |Δ| / (1 + |Δ_tv| / width)², which spares the jumps that "tv" found at λ

The fourth, "mixture", ignores the edges. Its λ is the noise variance.

Arrays are [sets, nodes]: all the training sets of a cross-validation are smoothed together.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tvlds.estimators.tuning.diffusion import TOLERANCE, Diffusion
from tvlds.estimators.tuning.mixture import posterior_means
from tvlds.graph import Graph
from tvlds.solver import Solution, TVSolver
from tvlds.solver.tv import MAX_ITER

KINDS = ("laplacian", "tv", "reweighted", "mixture")
_TV_KINDS = ("tv", "reweighted")
_REWEIGHTED_FACTOR = 4.0
_MOST_STEPS = 24


class Smoother(NamedTuple):
    kind: str
    lam: float
    width: float = 0.0


class Smoothing:
    """The smoothers of one graph.

    Attributes:
        kkt: the largest relative residual of any solve so far.
        converged: whether all of them reached their tolerance.
    """

    def __init__(
        self, graph: Graph, max_iter: int | None = None, on_failure: str = "raise"
    ) -> None:
        self.nodes, self.graph = graph.num_nodes, _connected(graph)
        self.max_iter, self.on_failure = max_iter, on_failure
        self.kkt, self.converged = 0.0, True

    def apply(self, weights: dict[Smoother, float], g: np.ndarray, c: np.ndarray) -> np.ndarray:
        """The weighted sum of some smoothers' estimates."""
        linear = [each for each in weights if each.kind == "laplacian"]
        fields = dict(zip(linear, self.laplacian(linear, g, c), strict=True)) if linear else {}
        steps = sorted({(each.lam, each.width) for each in weights if each.kind in _TV_KINDS})
        for step in self.total_variation(steps, g, c):
            fields |= step
        fields |= {each: self.mixture(each, g, c) for each in weights if each.kind == "mixture"}
        return sum((share * fields[each] for each, share in weights.items()), np.zeros_like(c))

    def laplacian_grid(self, information: float) -> list[Smoother]:
        """From nearly separate to nearly constant, for nodes with a mean g of `information`."""
        degree, slowest = self._diffusion.degree, self._diffusion.slowest
        top = min(np.ceil(np.log(3 * degree / slowest) / np.log(3)), _MOST_STEPS)
        lams = information / degree * 3.0 ** np.arange(-3, top + 1)
        return [Smoother("laplacian", lam) for lam in lams.tolist()]

    def total_variation_grid(
        self, information: float, variance: float
    ) -> list[tuple[float, float]]:
        """Ascending λs with their widths, both in proportion to a node's standard error."""
        lams = (
            (variance * information) ** 0.5
            / self._diffusion.degree
            * 2.0 ** np.arange(-2, _MOST_STEPS)
        )
        return [(lam, float((variance / information) ** 0.5 / 2)) for lam in lams.tolist()]

    def laplacian(self, smoothers: Sequence[Smoother], g: np.ndarray, c: np.ndarray) -> np.ndarray:
        """[smoothers, sets, nodes]"""
        lam = np.repeat([each.lam for each in smoothers], len(g))
        g, c = (np.tile(self._with_hub(each), (len(smoothers), 1)) for each in (g, c))
        fields, residual, iterations = self._diffusion.solve(g, c, lam)
        self._record(Solution(fields, residual, residual <= TOLERANCE, iterations))
        return fields[:, : self.nodes].reshape(len(smoothers), -1, self.nodes)

    def mixture(self, smoother: Smoother, g: np.ndarray, c: np.ndarray) -> np.ndarray:
        return np.stack(list(map(posterior_means, g / smoother.lam, c / smoother.lam)))

    def total_variation(
        self, steps: Sequence[tuple[float, float]], g: np.ndarray, c: np.ndarray
    ) -> Iterator[dict[Smoother, np.ndarray]]:
        """The plain and the reweighted estimate at each λ and width, each solved when asked for."""
        if not steps:
            return
        gram, cross = self._with_hub(g)[..., None, None], self._with_hub(c).T[..., None]
        plain, reweighted = (
            TVSolver(gram, cross, self.graph, TOLERANCE, self.max_iter or MAX_ITER)
            for _ in range(2)
        )
        (first, second), nodes = self.graph.edges, self.graph.num_nodes
        for lam, width in steps:
            pilot = self._record(plain.solve(lam / nodes))[..., 0].T
            spared = 1 / (1 + np.abs(pilot[:, first] - pilot[:, second]) / width) ** 2
            solution = reweighted.solve(_REWEIGHTED_FACTOR * lam / nodes, spared[:, None])
            yield {
                Smoother("tv", lam, width): pilot[:, : self.nodes],
                Smoother("reweighted", lam, width): self._record(solution)[: self.nodes, :, 0].T,
            }

    @cached_property
    def _diffusion(self) -> Diffusion:
        return Diffusion(self.graph, self.max_iter or 1000 + 2 * self.nodes)

    def _with_hub(self, values: np.ndarray) -> np.ndarray:
        return np.hstack([values, np.zeros((len(values), self.graph.num_nodes - self.nodes))])

    def _record(self, solution: Solution) -> np.ndarray:
        if self.converged:  # One warning is enough.
            solution.check(self.on_failure)
        self.kkt = max(self.kkt, float(solution.kkt))
        self.converged &= bool(solution.converged)
        return solution.coef


def _connected(graph: Graph) -> Graph:
    """Tie each component, with the strength of one edge, to an extra node that has no data.

    Otherwise no λ would shrink an isolated node, and its errors would count against every λ.
    """
    (count, labels), nodes = graph.components(), graph.num_nodes
    if count == 1:
        return graph
    typical = graph.weight[graph.weight > 0].mean() if graph.weight.any() else 1.0
    spokes = np.stack([np.arange(nodes), np.full(nodes, nodes)])
    weight = np.append(graph.weight, typical / np.bincount(labels)[labels])
    return Graph.from_edge_index(np.hstack([graph.edges, spokes]), nodes + 1, weight)

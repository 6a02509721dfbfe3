"""The total-variation solver: the state that carries one solve into the next."""

from typing import Any

import numpy as np

from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.graph.edges import as_array
from tvlds.solver.arcs import layout_of
from tvlds.solver.checks import checked_lam, checked_statistics
from tvlds.solver.closed_forms import gram_inverse, least_squares
from tvlds.solver.fusion import fusion_threshold
from tvlds.solver.row import Row, solve_row
from tvlds.solver.runtime import run_tasks
from tvlds.solver.solution import Solution

TOL = 1e-10
MAX_ITER = 2000
SAMPLED_EDGES = 2000


class TVSolver:
    """Minimise (1/m) Σ_l (½ aₗ Gₗ aₗᵀ − cₗ aₗᵀ) + Σ_edges λ w |aₗ − aₖ| for each row a of A.

    Each solve starts from the last one's coefficients and flows.

    Args:
        gram: [nodes, features, features], or [dim, nodes, features, features] for one per row.
        cross: [nodes, dim, features]
        tol: the relative KKT residual to reach.
        max_iter: the most rounds of merging and splitting in one solve.
    """

    def __init__(
        self, gram: Any, cross: Any, graph: Graph, tol: float = TOL, max_iter: int = MAX_ITER
    ) -> None:
        if not tol > 0 or max_iter < 1:
            raise InputError(f"tol and max_iter must be positive, not {tol} and {max_iter}.")
        self.graph, self.tol, self.max_iter = graph, float(tol), int(max_iter)
        self._layout = layout_of(graph)
        self._isolated = np.flatnonzero(np.diff(self._layout.arcs.start) == 0)
        self._load(gram, cross)
        self._x = np.zeros(self._cross.shape)
        self._flow = np.zeros((*self.shape, 2 * graph.num_edges))
        self._lam = np.zeros(self.shape)
        self._peak = np.zeros(self.shape)

    @property
    def shape(self) -> tuple[int, ...]:
        """One node's coefficients, (dim, features)."""
        return self._cross.shape[:2]

    def update(self, gram: Any, cross: Any) -> None:
        """Take new statistics of the same shape, and keep the warm start."""
        self._load(gram, cross)
        if self._cross.shape != self._x.shape:
            raise InputError("The new statistics differ in shape from the old. Build a new solver.")

    def warm_start(self, coef: Any) -> None:
        """Start the next solve from `coef`, [nodes, dim, features]."""
        coef = as_array(coef)
        if coef.shape != (self.graph.num_nodes, *self.shape) or not np.isfinite(coef).all():
            raise InputError(
                f"A warm start must be finite, with shape {[self.graph.num_nodes, *self.shape]}."
            )
        self._x[:] = coef[self._layout.inward].transpose(1, 2, 0)
        self._peak[:] = 0

    def penalty(self, coef: np.ndarray, lam: Any) -> float:
        """Σ_edges λ w |Aₗ − Aₖ|."""
        first, second = self.graph.edges
        lam = checked_lam(lam, self.shape).ravel()
        columns = coef.reshape(len(coef), -1).T
        variation = [np.abs(each[first] - each[second]) @ self.graph.weight for each in columns]
        return float(lam @ variation)

    def solve(self, lam: Any, edge_scale: Any = None) -> Solution:
        """Solve at `lam`; `edge_scale`, [dim, features, edges], multiplies the edge weights."""
        nodes, (dim, features) = self.graph.num_nodes, self.shape
        lam = checked_lam(lam, self.shape) * nodes
        layout = self._layout
        weight = layout.weight[None, None]
        if edge_scale is not None:
            shape = (dim, features, self.graph.num_edges)
            weight = weight * checked_lam(edge_scale, shape, "edge_scale").take(layout.edge, -1)
        peak = lam * weight.max(axis=-1, initial=0)
        self._choose_start(peak)
        # A penalty far weaker than the data's forces still decides the fit where the data are flat.
        with np.errstate(all="ignore"):
            strictness = np.fmax(np.fmin(1e2 * nodes * peak / self._total_force, 1.0), 1e-3)
        rescale = np.divide(lam, self._lam, out=np.zeros_like(lam), where=self._lam > 0)
        self._lam, coef = lam, np.empty((nodes, dim, features))

        def task(row: int, stop: np.ndarray) -> tuple[float, int]:
            shared = row % len(self._gram)
            problem = Row(
                layout.arcs,
                self._gram[shared].reshape(nodes, -1),
                self._cross[row],
                self._metric[shared],
                strictness[row],
                lam[row],
                weight[row % len(weight)],
                self._x[row],
                self._flow[row],
            )
            result = solve_row(problem, rescale[row], self.tol, self.max_iter, stop)
            for feature, values in enumerate(self._x[row]):
                coef[:, row, feature] = values[layout.outward]
            return result

        residuals, rounds = zip(*run_tasks(task, dim, self._flow[0].size + nodes), strict=True)
        kkt = float(np.max(residuals)) if np.isfinite(self._x).all() else np.inf
        return Solution(coef, kkt, kkt <= self.tol, max(rounds))

    def lam_range(self, scale: Any = 1.0) -> tuple[float, float]:
        """For λ = t · scale: the least t that fuses everything, and a t that fuses little."""
        scale = checked_lam(scale, self.shape, "scale")
        high = self._fusing_multiplier(scale)
        if high == 0:  # Every λ gives the same fit.
            return 1.0, 1e-2
        return high, float(np.clip(self._parting_multiplier(scale), 1e-8 * high, 1e-1 * high))

    def _load(self, gram: Any, cross: Any) -> None:
        gram, cross = checked_statistics(gram, cross, self.graph.num_nodes)
        self._gram = np.ascontiguousarray(gram[:, self._layout.inward])
        self._cross = np.ascontiguousarray(cross[self._layout.inward].transpose(1, 2, 0))
        self._total_force = np.abs(self._cross).sum(axis=-1)
        # The diagonal, kept positive at nodes without data.
        diagonal = np.ascontiguousarray(np.einsum("rljj->rjl", self._gram))
        mean = diagonal.mean(axis=-1, keepdims=True)
        mean[mean == 0] = 1
        self._metric = np.where(diagonal > 0, np.maximum(diagonal, 1e-3 * mean), mean)

    def _choose_start(self, peak: np.ndarray) -> None:
        """Improve on the last solution as a start, given each coefficient's largest capacity."""
        # Saturating such an edge would drown the data's forces in rounding error.
        drowned = ((peak > 10 * self._total_force) & (peak > 2 * self._peak)).any(axis=1)
        self._x[drowned] = self._flow[drowned] = 0
        self._peak = peak
        for row, penalised in enumerate(map(np.any, peak)):  # Unattached nodes have a closed form.
            if len(self._isolated) or not penalised:
                free = self._isolated if penalised else slice(None)
                gram, cross = self._gram[row % len(self._gram)][free], self._cross[row].T[free]
                self._x[row].T[free] = least_squares(gram, cross[:, None])[:, 0]

    def _fusing_multiplier(self, scale: np.ndarray) -> float:
        """Solve with unbreakable edges, then ask what capacity the flows really need."""
        nodes, (dim, features) = self.graph.num_nodes, self.shape
        self._x[:] = self._flow[:] = 0
        self.solve(1e200 * (scale > 0)).check()
        force = self._cross - np.einsum("rljk,rkl->rjl", self._gram, self._x)
        noise = 10 * self.tol * np.abs(self._cross).max(axis=-1)
        pulled = (scale > 0) & (np.abs(force).max(axis=-1) > noise)
        self._flow[:] = 0
        needed = np.zeros(self.shape)

        def task(index: int, stop: np.ndarray) -> None:
            at = divmod(index, features)
            if pulled[at]:
                arguments = self._layout.weight, force[at], self._flow[at], stop
                needed[at] = fusion_threshold(self._layout.arcs, *arguments) / scale[at]

        run_tasks(task, dim * features, 2 * self.graph.num_edges + nodes)
        high = needed.max() * (1 + 1e-7)
        self._lam = high * scale
        return float(high / nodes)

    def _parting_multiplier(self, scale: np.ndarray) -> float:
        """Estimate the t at which a tenth of the edges have closed their least-squares gap.

        At small t a node moves by at most t · m · degree · |G⁻¹| scale.
        """
        graph = self.graph
        edges = np.flatnonzero(graph.weight > 0)
        ends = graph.edges[:, edges[:: -(-len(edges) // SAMPLED_EDGES)]]
        degree = np.bincount(graph.edges.ravel(), np.tile(graph.weight, 2), graph.num_nodes)
        degree, ends = degree[ends], np.arange(graph.num_nodes)[self._layout.outward][ends]
        inverse = gram_inverse(self._gram[:, ends])
        own = np.einsum("rsejk,rkse->rsej", inverse, self._cross[:, :, ends])
        speed = np.einsum("rsejk,rk,se->rej", np.abs(inverse), scale, degree)
        gap = np.abs(own[:, 0] - own[:, 1])
        usable = (gap > 0) & (speed > 0) & (scale[:, None] > 0)
        if not usable.any():
            return np.inf
        return float(np.quantile(gap[usable] / speed[usable], 0.1)) / graph.num_nodes

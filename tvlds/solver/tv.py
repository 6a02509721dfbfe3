"""The total-variation solver: the state that carries one solve into the next."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.graph.edges import as_array
from tvlds.solver.arcs import layout_of
from tvlds.solver.checks import checked_lam, checked_statistics
from tvlds.solver.closed_forms import gram_inverse, least_squares
from tvlds.solver.forest import ROOT
from tvlds.solver.fusion import fusion_threshold
from tvlds.solver.guess import FIRST_STEP, LEAST_SIZE, cold_iterations
from tvlds.solver.problem import Rows
from tvlds.solver.row import PLAN, SHARED_NODES, solve_rows
from tvlds.solver.runtime import run_tasks, thread_count
from tvlds.solver.solution import Solution
from tvlds.solver.tools import Index

TOL = 1e-10
MAX_ITER = 2000
SAMPLED_EDGES = 2000
# Rows share one call of the kernels up to this many arcs, which saves the cost of calling.
BATCH_SIZE = 20_000
# A path of this many steps repays a second cold start.
HALVED_STEPS = 16
# After λ changes by more than this factor, the last solution is a poor start.
JUMP = 4.0


class TVSolver:
    """Minimise (1/m) Σ_l (½ aₗ Gₗ aₗᵀ − cₗ aₗᵀ) + Σ_edges λ w |aₗ − aₖ| for each row a of A.

    Each solve starts from the last one's coefficients and flows.

    Args:
        gram: [nodes, features, features], or [dim, nodes, features, features] for one per row.
        cross: [nodes, dim, features]
        tol: the relative KKT residual to reach.
        max_iter: the most rounds of merging and splitting in one solve.
    """

    _lam: np.ndarray
    _plan: np.ndarray

    def __init__(
        self,
        gram: ArrayLike,
        cross: ArrayLike,
        graph: Graph,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
    ) -> None:
        if not tol > 0 or max_iter < 1:
            raise InputError(f"tol and max_iter must be positive, not {tol} and {max_iter}.")
        self.graph, self.tol, self.max_iter = graph, float(tol), int(max_iter)
        self._layout = layout_of(graph)
        self._isolated = np.flatnonzero(np.diff(self._layout.arcs.start) == 0)
        self._load(gram, cross)
        weight = self._layout.weight
        self._heaviest = weight.max(initial=0)
        self._weight = (weight[:1] if (weight == self._heaviest).all() else weight)[None, None]
        self._reset()

    @property
    def shape(self) -> tuple[int, ...]:
        """One node's coefficients, (dim, features)."""
        return self._cross.shape[:2]

    def update(self, gram: ArrayLike, cross: ArrayLike) -> None:
        """Take new statistics of the same shape, and keep the warm start."""
        self._load(gram, cross)
        if self._cross.shape != self._x.shape:
            raise InputError("The new statistics differ in shape from the old. Build a new solver.")

    def warm_start(self, coef: ArrayLike) -> None:
        """Start the next solve from `coef`, [nodes, dim, features]."""
        coef = as_array(coef)
        if coef.shape != (self.graph.num_nodes, *self.shape) or not np.isfinite(coef).all():
            raise InputError(
                f"A warm start must be finite, with shape {[self.graph.num_nodes, *self.shape]}."
            )
        self._x[:] = coef[self._layout.inward].transpose(1, 2, 0)
        self._peak[:] = 0

    def penalty(self, coef: np.ndarray, lam: ArrayLike) -> float:
        """Σ_edges λ w |Aₗ − Aₖ|."""
        first, second = self.graph.edges
        lam = checked_lam(lam, self.shape).ravel()
        columns = coef.reshape(len(coef), -1).T
        variation = [np.abs(each[first] - each[second]) @ self.graph.weight for each in columns]
        return float(lam @ variation)

    def solve(self, lam: ArrayLike, edge_scale: ArrayLike | None = None) -> Solution:
        """Solve at `lam`; `edge_scale`, [dim, features, edges], multiplies the edge weights."""
        nodes, (dim, features) = self.graph.num_nodes, self.shape
        lam = checked_lam(lam, self.shape) * nodes
        layout, weight, heaviest = self._layout, self._weight, self._heaviest
        if edge_scale is not None:
            shape = (dim, features, self.graph.num_edges)
            weight = weight * checked_lam(edge_scale, shape, "edge_scale").take(layout.edge, -1)
            heaviest = weight.max(axis=-1, initial=0)
        peak = lam * heaviest
        self._choose_start(peak)
        # A penalty far weaker than the data's forces still decides the fit where the data are flat.
        with np.errstate(all="ignore"):
            strictness = np.fmax(np.fmin(1e2 * nodes * peak / self._total_force, 1.0), 1e-3)
        rescale = np.divide(lam, self._lam, out=np.zeros(lam.shape), where=self._lam > 0)
        self._plan_guesses(peak, rescale)
        self._lam = lam
        data = self._gram, self._metric, weight, self._cross, strictness, lam
        rows = Rows(layout.arcs, *data, self._x, self._flow, self._order, self._link)
        size, threads = self._flow[0].size + nodes, thread_count()
        batch = dim
        if dim * size > BATCH_SIZE // 4:
            batch = max(1, min(BATCH_SIZE // size, -(-dim // threads)))
        coef = np.empty((nodes, dim, features))

        def task(index: int, stop: np.ndarray) -> np.ndarray:
            part = slice(index * batch, (index + 1) * batch)
            start = rows.part(part) if batch < dim else rows, rescale[part], self._plan[part]
            progress = solve_rows(*start, self.tol, self.max_iter, threads, stop)
            for j in range(features):
                coef[layout.inward, part, j] = self._x[part, j].T
            return progress

        results = run_tasks(task, -(-dim // batch), batch * size)
        progress = np.concatenate(results) if len(results) > 1 else results[0]
        kkt = float(progress["kkt"].max()) if np.isfinite(self._x).all() else np.inf
        return Solution(coef, kkt, kkt <= self.tol, max(int(progress["rounds"].max()), 1))

    def solve_path(self, lams: Sequence[ArrayLike] | np.ndarray) -> list[Solution]:
        """Solve at each λ in turn.

        With one row on a large graph, the second half of the path starts afresh, so that another
        thread can take it. It does so on one thread too, which keeps the results the same.
        """
        if self.shape[0] > 1 or self.graph.num_nodes < SHARED_NODES or len(lams) < HALVED_STEPS:
            return [self.solve(lam) for lam in lams]
        first, middle = copy(self), len(lams) // 2
        self._reset()
        halves = (first, lams[:middle]), (self, lams[middle:])

        def task(index: int, stop: np.ndarray) -> list[Solution]:
            solver, part = halves[index]
            return [solver.solve(lam) for lam in part if not stop[0]]

        return [
            each for half in run_tasks(task, 2, self._flow.size + self._x.size) for each in half
        ]

    def lam_range(self, scale: ArrayLike = 1.0) -> tuple[float, float]:
        """For λ = t · scale: the least t that fuses everything, and a t that fuses little."""
        scale = checked_lam(scale, self.shape, "scale")
        high = self._fusing_multiplier(scale)
        if high == 0:  # Every λ gives the same fit.
            return 1.0, 1e-2
        return high, float(np.clip(self._parting_multiplier(scale), 1e-8 * high, 1e-1 * high))

    @property
    def _matrices(self) -> np.ndarray:
        """A view of the Gram matrices as [1 or dim, nodes, features, features]."""
        features = self.shape[1]
        return self._gram.reshape(len(self._gram), features, features, -1).transpose(0, 3, 1, 2)

    def _load(self, gram: ArrayLike, cross: ArrayLike) -> None:
        gram, cross = checked_statistics(gram, cross, self.graph.num_nodes)
        gram = gram[:, self._layout.inward]
        self._gram = np.ascontiguousarray(gram.reshape(*gram.shape[:2], -1).mT)
        self._cross = np.ascontiguousarray(cross[self._layout.inward].transpose(1, 2, 0))
        self._total_force = np.abs(self._cross).sum(axis=-1)
        # The diagonal, kept positive at nodes without data.
        diagonal = np.ascontiguousarray(np.einsum("rljj->rjl", gram))
        mean = diagonal.mean(axis=-1, keepdims=True)
        mean[mean == 0] = 1
        self._metric = np.where(diagonal > 0, np.maximum(diagonal, 1e-3 * mean), mean)

    def _reset(self) -> None:
        """Forget the last solution. The arrays are new, so a copy of the solver keeps the old."""
        self._x = np.zeros(self._cross.shape)
        self._flow = np.zeros((*self.shape, 2 * self.graph.num_edges))
        self._order = np.tile(np.arange(self.graph.num_nodes, dtype=Index), (*self.shape, 1))
        self._link = np.full(self._x.shape, ROOT)
        self._lam, self._peak = np.zeros((2, *self.shape))
        self._plan = np.zeros(self.shape[0], PLAN)
        self._plan["step"] = FIRST_STEP

    def _plan_guesses(self, peak: np.ndarray, rescale: np.ndarray) -> None:
        """Give first-order iterations to the rows whose λ has jumped, and that can split."""
        features, iterations = self.shape[1], self._plan["iterations"]
        # With one feature the linear system is diagonal, and there is no factorisation to save.
        if features == 1 or self.graph.num_edges * features**2 < LEAST_SIZE:
            iterations[:] = 0
            return
        if rescale.min() >= 1 / JUMP and rescale.max() <= JUMP:
            return
        splittable = (peak > 0) & (peak < self._total_force)
        jumped = (splittable & ((rescale < 1 / JUMP) | (rescale > JUMP))).any(axis=1)
        self._plan[jumped] = cold_iterations(features, self.graph.num_nodes), FIRST_STEP
        iterations *= splittable.any(axis=1)

    def _choose_start(self, peak: np.ndarray) -> None:
        """Improve on the last solution as a start, given each coefficient's largest capacity."""
        # Saturating such an edge would drown the data's forces in rounding error.
        drowned = peak > np.maximum(10 * self._total_force, 2 * self._peak)
        if np.count_nonzero(drowned):
            self._x[drowned.any(axis=1)] = self._flow[drowned.any(axis=1)] = 0
        self._peak = peak
        if not len(self._isolated) and np.count_nonzero(peak) == peak.size:
            return
        for row, penalised in enumerate(map(np.any, peak)):  # Unattached nodes have a closed form.
            if len(self._isolated) or not penalised:
                free = self._isolated if penalised else slice(None)
                gram, cross = self._matrices[row % len(self._gram)][free], self._cross[row].T[free]
                self._x[row].T[free] = least_squares(gram, cross[:, None])[:, 0]

    def _fusing_multiplier(self, scale: np.ndarray) -> float:
        """Solve with unbreakable edges, then ask what capacity the flows really need."""
        nodes, (dim, features) = self.graph.num_nodes, self.shape
        self._x[:] = self._flow[:] = 0
        self.solve(1e200 * (scale > 0)).check()
        force = self._cross - np.einsum("rljk,rkl->rjl", self._matrices, self._x)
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
        inverse = gram_inverse(self._matrices[:, ends])
        own = np.einsum("rsejk,rkse->rsej", inverse, self._cross[:, :, ends])
        speed = np.einsum("rsejk,rk,se->rej", np.abs(inverse), scale, degree)
        gap = np.abs(own[:, 0] - own[:, 1])
        usable = (gap > 0) & (speed > 0) & (scale[:, None] > 0)
        if not usable.any():
            return np.inf
        return float(np.quantile(gap[usable] / speed[usable], 0.1)) / graph.num_nodes

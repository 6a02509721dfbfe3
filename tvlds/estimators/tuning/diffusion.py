"""Laplacian smoothing of many scalar fields on one graph at once.

Cross-validation solves hundreds of systems (diag(g) + λ L) a = c that differ only in g, c and λ.
Here they advance together, by conjugate gradients with an incomplete Cholesky factor that needs no
storage beyond a diagonal. In reverse Cuthill–McKee order that factor is exact on chains and trees,
where conjugate gradients alone are slowest.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from tvlds.graph import Graph
from tvlds.solver.runtime import inner, kernel, run_tasks

TOLERANCE = 1e-6
# Systems advance in batches of about this many entries, so that easy ones need not wait.
BATCH_ENTRIES, LEAST_BATCH = 16_000, 16
# This share of the fill that the factor drops goes to its diagonal, which suits smooth fields.
COMPENSATION = 0.97


class Diffusion:
    """Solves (diag(g) + λ L) a = c on a connected graph.

    Attributes:
        degree: the mean weighted degree.
        slowest: an estimate from above of the least positive eigenvalue of L.
    """

    def __init__(self, graph: Graph, max_iter: int) -> None:
        laplacian = graph.laplacian()
        laplacian.eliminate_zeros()
        self.order = reverse_cuthill_mckee(laplacian, symmetric_mode=True)
        self.rank = np.argsort(self.order)
        first, second = np.sort(self.rank[graph.edges], axis=0)
        lower = sparse.csr_array((graph.weight, (second, first)), shape=laplacian.shape)
        self.lower = lower.indptr.astype(np.int64), lower.indices.astype(np.int64), lower.data
        self.degrees = laplacian.diagonal()[self.order]
        self.degree = float(self.degrees.mean())
        ramp = self.rank - self.rank.mean()
        self.slowest = float(graph.weight @ (second - first) ** 2.0 / (ramp @ ramp))
        self.max_iter = max_iter

    def solve(self, g: np.ndarray, c: np.ndarray, lam: np.ndarray) -> tuple[np.ndarray, float, int]:
        """Solutions [systems, nodes], their largest relative residual, and the iterations taken.

        Args:
            g: [systems, nodes], not negative, and positive somewhere in each system
            c: [systems, nodes]
            lam: [systems], positive
        """
        solutions = np.empty(c.shape)
        size = max(LEAST_BATCH, BATCH_ENTRIES // c.shape[1])

        def task(index: int, stop: np.ndarray) -> tuple[float, int]:
            part = slice(index * size, (index + 1) * size)
            own, right = (np.ascontiguousarray(v[part].T[self.order] / lam[part]) for v in (g, c))
            diagonal = own + self.degrees[:, None]
            solution, residual, steps = _solve(*self.lower, diagonal, right, self.max_iter, stop)
            solutions[part] = solution[self.rank].T
            return residual, steps

        batches = -(-len(c) // size)
        residuals, iterations = zip(*run_tasks(task, batches, c[:size].size), strict=True)
        return solutions, float(np.max(residuals)), max(iterations)


@kernel
def _solve(
    start: np.ndarray,
    column: np.ndarray,
    weight: np.ndarray,
    diagonal: np.ndarray,
    right: np.ndarray,
    max_iter: int,
    stop: np.ndarray,
) -> tuple[np.ndarray, float, int]:
    """Solve (diag − W − Wᵀ) x = right for each column, with W the lower triangle in CSR form."""
    nodes, systems = right.shape
    inverse, later = diagonal.copy(), np.zeros(nodes)
    for k in range(len(column)):
        later[column[k]] += weight[k]
    for i in range(nodes):
        for k in range(start[i], start[i + 1]):
            j = column[k]
            w = weight[k] * (weight[k] + COMPENSATION * (later[j] - weight[k]))
            for s in range(systems):
                inverse[i, s] -= w * inverse[j, s]
        for s in range(systems):
            inverse[i, s] = 1 / max(inverse[i, s], 1e-14 * diagonal[i, s])

    x, direction = np.zeros((nodes, systems)), np.zeros((nodes, systems))
    residual, work, image = right.copy(), right.copy(), right.copy()
    product, previous, step = np.zeros(systems), np.zeros(systems), np.zeros(systems)
    goal = np.zeros(systems)
    worst = 0.0
    for iteration in range(max_iter + 1):
        _precondition(start, column, weight, inverse, residual, work)
        _dots(residual, work, product)
        worst = 0.0
        for s in range(systems):
            if iteration == 0:
                goal[s] = product[s]
            if goal[s] > 0:
                worst = max(worst, product[s] / goal[s])
            step[s] = product[s] / previous[s] if previous[s] > 0 else 0.0
            previous[s] = product[s]
        if worst <= TOLERANCE**2 or iteration == max_iter or stop[0]:
            break
        for i in range(nodes):
            for s in range(systems):
                direction[i, s] = work[i, s] + step[s] * direction[i, s]
                image[i, s] = diagonal[i, s] * direction[i, s]
            for k in range(start[i], start[i + 1]):
                j, w = column[k], weight[k]
                for s in range(systems):
                    image[i, s] -= w * direction[j, s]
                for s in range(systems):
                    image[j, s] -= w * direction[i, s]
        _dots(direction, image, step)
        for s in range(systems):
            active = step[s] > 0 and product[s] > TOLERANCE**2 * goal[s]
            step[s] = product[s] / step[s] if active else 0.0
        for i in range(nodes):
            for s in range(systems):
                x[i, s] += step[s] * direction[i, s]
                residual[i, s] -= step[s] * image[i, s]
    return x, np.sqrt(worst), iteration


@inner
def _precondition(
    start: np.ndarray,
    column: np.ndarray,
    weight: np.ndarray,
    inverse: np.ndarray,
    right: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = M⁻¹ right for M = (D − W) D⁻¹ (D − Wᵀ), given D⁻¹."""
    nodes, systems = right.shape
    for i in range(nodes):
        for s in range(systems):
            out[i, s] = right[i, s] * inverse[i, s]
        for k in range(start[i], start[i + 1]):
            j, w = column[k], weight[k]
            for s in range(systems):
                out[i, s] += w * out[j, s] * inverse[i, s]
    for i in range(nodes - 1, -1, -1):
        for k in range(start[i], start[i + 1]):
            j, w = column[k], weight[k]
            for s in range(systems):
                out[j, s] += w * out[i, s] * inverse[j, s]


@inner
def _dots(first: np.ndarray, second: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0
    for i in range(first.shape[0]):
        for s in range(first.shape[1]):
            out[s] += first[i, s] * second[i, s]

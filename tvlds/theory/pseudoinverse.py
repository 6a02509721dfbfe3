"""Products with the pseudoinverse of a graph's Laplacian, which is never formed."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph, linalg

from tvlds.errors import ConvergenceError

Array = NDArray[np.float64]

# Up to this size a factor is cheap however much it fills in.
SMALL_GRAPH = 2000


class LaplacianPseudoinverse:
    """Apply L† by a sparse factor where that stays sparse, else by conjugate gradients.

    The two complement each other: chains, grids and maps are badly conditioned but have small
    separators, and well-connected graphs, whose factors fill in, need few iterations.
    """

    def __init__(self, laplacian: sparse.csr_array) -> None:
        self.laplacian = laplacian
        nodes = laplacian.shape[0]
        self.components, labels = csgraph.connected_components(laplacian, directed=False)
        self._labels = labels
        self._average = sparse.csr_array(
            (1.0 / np.bincount(labels)[labels], (labels, np.arange(nodes)))
        )
        # Pinning one node of each component to zero makes the rest positive definite.
        pinned = np.unique(labels, return_index=True)[1]
        self._free = np.setdiff1d(np.arange(nodes), pinned)
        self._factor = None
        if nodes <= SMALL_GRAPH or _has_small_separators(laplacian, pinned):
            self._factor = linalg.splu(
                laplacian[self._free][:, self._free].tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0,
                options={"SymmetricMode": True},
            )

    def __call__(self, vectors: Array) -> Array:
        """L† vectors, for [nodes] or [nodes, columns]."""
        right = self._centre(vectors.reshape(len(vectors), -1))
        if self._factor is None:
            solution = np.column_stack([self._iterate(column) for column in right.T])
        else:
            solution = np.zeros_like(right)
            solution[self._free] = self._factor.solve(right[self._free])
        return self._centre(solution).reshape(vectors.shape)

    def _centre(self, vectors: Array) -> Array:
        return vectors - (self._average @ vectors)[self._labels]

    def _iterate(self, right: Array) -> Array:
        jacobi = sparse.diags_array(1.0 / np.maximum(self.laplacian.diagonal(), 1.0))
        solution, unfinished = linalg.cg(self.laplacian, right, rtol=1e-9, M=jacobi)
        if unfinished:
            raise ConvergenceError(
                f"A Laplacian system on {len(right)} nodes was not solved in {unfinished} "
                "iterations. Analyse the graph's well-connected parts one at a time."
            )
        return solution


def _has_small_separators(laplacian: sparse.csr_array, roots: NDArray[np.intp]) -> bool:
    """Each breadth-first level is a separator, and a separator is a dense block of the factor."""
    depth = csgraph.dijkstra(abs(laplacian), indices=roots, unweighted=True, min_only=True)
    widest = int(np.bincount(depth.astype(np.int64))[1:].max())
    return widest**2 <= 10 * laplacian.nnz

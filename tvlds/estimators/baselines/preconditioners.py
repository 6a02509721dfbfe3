"""Approximate inverses of blockdiag(G) + L ⊗ diag(t), for right sides [nodes, rows, features]."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from tvlds.estimators.baselines.algebra import block_product, diagonals, membership, times
from tvlds.graph import Graph

Inverse = Callable[[np.ndarray], np.ndarray]

# Added to the diagonal, relative to it, so that singular systems can be factorised.
_RIDGE = 1e-13
# A band is used if it is this narrow, or else if factorising it takes this few operations.
_NARROW_BAND = 32
_CHEAP_BAND = 1e9
_DAMPING = 0.75
# Steps between merged nodes overstate the roughness of the smooth function that they stand for.
_SOFTENING = 0.55


class Preconditioners:
    """A banded Cholesky factor for a small or thin graph, and multigrid for any other.

    Merging neighbours gives a smaller problem of the same form, so multigrid recurses into this
    class until a band fits. The levels do not depend on t and serve a whole path.
    """

    def __init__(self, gram: np.ndarray, laplacian: sparse.csr_array) -> None:
        self.gram, self.laplacian, self.degree = gram, laplacian, laplacian.diagonal()
        nodes, features, _ = gram.shape
        self.order = reverse_cuthill_mckee(laplacian, symmetric_mode=True)
        self.rank = np.argsort(self.order)
        entries = laplacian.tocoo()
        row, column = self.rank[entries.row], self.rank[entries.col]
        lower = row > column
        offsets = (row - column)[lower] * features
        self.links = column[lower], offsets, entries.data[lower, None]
        self.width = max(int(offsets.max(initial=0)) + 1, features)
        self.coarse: Preconditioners | None = None
        cheap = self.width <= _NARROW_BAND or nodes * features * self.width**2 <= _CHEAP_BAND
        if lower.any() and not cheap:
            self._coarsen()

    def candidates(self, t: np.ndarray) -> Iterator[Inverse]:
        """The usual inverse, then a sparse LU factor for when that one proves too weak."""
        yield self._inverse(t)
        yield self._sparse(self._blocks(t), t)

    def _inverse(self, t: np.ndarray) -> Inverse:
        blocks = self._blocks(t)
        if self.coarse is None:
            return self._band(blocks, t) or self._sparse(blocks, t)
        relax, coarse = _DAMPING * _equilibrated_inverse(blocks), self.coarse._inverse(t)

        def residual(right: np.ndarray, guess: np.ndarray) -> np.ndarray:
            return right - block_product(guess, self.gram) - times(self.laplacian, guess) * t

        def cycle(right: np.ndarray) -> np.ndarray:
            guess = block_product(right, relax)
            guess += coarse(times(self.members, residual(right, guess))).take(self.labels, axis=0)
            return guess + block_product(residual(right, guess), relax)

        return cycle

    def _coarsen(self) -> None:
        """Merge every node with its strongest neighbour, which at least halves each component."""
        links = sparse.triu(self.laplacian, 1, format="coo")
        strength = -links.data * np.random.default_rng(0).uniform(1, 1.1, links.nnz)  # breaks ties
        strongest = np.zeros(len(self.gram))
        for end in links.coords:
            np.maximum.at(strongest, end, strength)
        kept = (strength == strongest[links.row]) | (strength == strongest[links.col])
        merged = Graph.from_edge_index(np.stack(links.coords)[:, kept], len(self.gram))
        count, self.labels = merged.components()
        self.members = membership(self.labels)
        between = sparse.triu(self.members @ (links + links.T) @ self.members.T, 1, format="coo")
        graph = Graph.from_edge_index(np.stack(between.coords), count, -between.data * _SOFTENING)
        self.coarse = Preconditioners(times(self.members, self.gram), graph.laplacian())

    def _blocks(self, t: np.ndarray) -> np.ndarray:
        diagonal = diagonals(self.gram) + self.degree[:, None] * t
        blocks = self.gram.copy()
        features = np.arange(len(t))
        blocks[:, features, features] = np.where(diagonal > 0, diagonal * (1 + _RIDGE), 1)
        return blocks

    def _band(self, blocks: np.ndarray, t: np.ndarray) -> Inverse | None:
        nodes, features, _ = blocks.shape
        band = np.zeros((nodes, features, self.width))
        blocks = blocks[self.order]
        for feature in range(features):
            band[:, feature, : features - feature] = blocks[:, feature, feature:]
        columns, offsets, weights = self.links
        band[columns, :, offsets] = weights * t
        factor, failed = dpbtrf(band.reshape(-1, self.width).T, lower=1, overwrite_ab=1)

        def inverse(right: np.ndarray) -> np.ndarray:
            solved, _ = dpbtrs(factor, _as_columns(right[self.order]), lower=1)
            return solved.reshape(nodes, features, -1).mT[self.rank]

        return None if failed else inverse

    def _sparse(self, blocks: np.ndarray, t: np.ndarray) -> Inverse:
        nodes, features, _ = blocks.shape
        own = sparse.bsr_array((blocks, np.arange(nodes), np.arange(nodes + 1)))
        links = self.laplacian - sparse.diags_array(self.degree)
        matrix = own.tocsc() + sparse.kron(links, sparse.diags_array(t), format="csc")
        factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        return lambda right: factor.solve(_as_columns(right)).reshape(nodes, features, -1).mT


def _as_columns(values: np.ndarray) -> np.ndarray:
    return values.mT.reshape(-1, values.shape[1])


def _equilibrated_inverse(blocks: np.ndarray) -> np.ndarray:
    root = np.sqrt(diagonals(blocks))[..., None]
    return np.linalg.inv(blocks / root / root.mT) / root / root.mT

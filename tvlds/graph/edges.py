"""An undirected weighted graph with each edge listed once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tvlds.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def as_array(values: Any) -> np.ndarray:
    """A NumPy view or copy of a tensor on any device, an array or a list."""
    if hasattr(values, "detach"):
        values = values.detach().cpu()
        if values.is_floating_point() and values.element_size() < 4:
            values = values.float()
        return values.numpy()
    return np.asarray(values)


@dataclass(frozen=True, eq=False)
class Graph:
    """Canonical edges: no self-loops, no repeats, smaller end first, sorted.

    Attributes:
        edges: [2, edges]
        weight: [edges]
        origin: for each column of the `edge_index` given, its edge, or -1 for a self-loop.
    """

    num_nodes: int
    edges: np.ndarray
    weight: np.ndarray
    origin: np.ndarray

    @classmethod
    def from_edge_index(
        cls, edge_index: ArrayLike | Graph, num_nodes: int, edge_weight: ArrayLike | None = None
    ) -> Graph:
        """Check PyG's [2, edges] list, drop its self-loops and average its repeated edges.

        A sparse adjacency matrix serves too: see `edge_list`.
        A `Graph` passes through, if it has the right size and no new weights come with it.
        """
        if (
            isinstance(edge_index, Graph)
            and edge_index.num_nodes == num_nodes
            and edge_weight is None
        ):
            return edge_index
        edge_index, edge_weight = edge_list(edge_index, edge_weight, num_nodes)
        index = _checked_index(edge_index, num_nodes)
        weight = _checked_weight(edge_weight, index.shape[1])
        first, second = index
        if (first < second).all():
            keys = first * num_nodes + second
            if (keys[1:] > keys[:-1]).all():
                return cls(num_nodes, index.copy(), weight, np.arange(len(keys)))
        kept = first != second
        keys = np.minimum(first, second) * num_nodes + np.maximum(first, second)
        keys, edge, repeats = np.unique(keys[kept], return_inverse=True, return_counts=True)
        origin = np.full(index.shape[1], -1)
        origin[kept] = edge
        mean = np.bincount(edge, weight[kept], len(keys)) / repeats
        return cls(num_nodes, np.stack(np.divmod(keys, max(num_nodes, 1))), mean, origin)

    @property
    def num_edges(self) -> int:
        return self.edges.shape[1]

    @cached_property
    def is_chain(self) -> bool:
        """Whether every edge joins a node to the next one in number."""
        return bool((self.edges[1] - self.edges[0] == 1).all())

    def incidence(self) -> csr_array:
        """The unweighted D, [edges, nodes], with (D a)[e] = a[first end] − a[second end]."""
        from scipy.sparse import csr_array

        count = self.num_edges
        entries = np.tile([1.0, -1.0], count), self.edges.T.ravel(), 2 * np.arange(count + 1)
        return csr_array(entries, shape=(count, self.num_nodes))

    def laplacian(self) -> csr_array:
        """Dᵀ W D, [nodes, nodes]."""
        incidence = self.incidence()
        return (incidence.T @ incidence.multiply(self.weight[:, None])).tocsr()

    def components(self) -> tuple[int, np.ndarray]:
        """The number of components and each node's label. An edge of weight 0 joins nothing."""
        return self._connect(self.weight > 0)

    def groups(self, values: Any) -> tuple[int, np.ndarray]:
        """Count and label the connected sets of nodes whose `values`, [nodes, ...], are equal."""
        values = as_array(values).reshape(self.num_nodes, -1)
        joined = self.weight > 0
        for column in values.T:
            joined &= column[self.edges[0]] == column[self.edges[1]]
        return self._connect(joined)

    def banded_order(self) -> np.ndarray:
        """The nodes in an order that keeps neighbours close (reverse Cuthill-McKee)."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        return reverse_cuthill_mckee(self._links(self.weight > 0))

    def tile(self, copies: int) -> Graph:
        """`copies` disjoint copies; node l of copy i is i · num_nodes + l."""
        shift = self.num_nodes * np.arange(copies)
        edges = (self.edges[:, None, :] + shift[:, None]).reshape(2, -1)
        weight = np.tile(self.weight, copies)
        return Graph(copies * self.num_nodes, edges, weight, np.arange(len(weight)))

    def _links(self, kept: np.ndarray) -> csr_array:
        from scipy.sparse import csr_array

        first, second = self.edges[:, kept]
        links = np.ones(len(first), dtype=np.int8), (first, second)
        return csr_array(links, shape=(self.num_nodes, self.num_nodes))

    def _connect(self, kept: np.ndarray) -> tuple[int, np.ndarray]:
        from scipy.sparse.csgraph import connected_components

        count, labels = connected_components(self._links(kept), directed=False)
        return int(count), labels.astype(np.int64)


def edge_list(edge_index: Any, edge_weight: Any, num_nodes: int) -> tuple[Any, Any]:
    """A sparse adjacency matrix or a `Graph` as (edge_index, edge_weight); a list passes through.

    The matrix, [nodes, nodes], is SciPy's or torch's in any sparse layout. Its stored entries are
    the edges and their values the weights, which keep their gradient.
    """
    if isinstance(edge_index, Graph):
        return edge_index.edges, edge_index.weight if edge_weight is None else edge_weight
    if isinstance(edge_index, (np.ndarray, list, tuple)):
        return edge_index, edge_weight
    from_scipy = hasattr(edge_index, "tocoo")
    if not from_scipy and "sparse" not in str(getattr(edge_index, "layout", "")):
        return edge_index, edge_weight
    if tuple(edge_index.shape) != (num_nodes, num_nodes):
        raise InputError(
            f"edge_index is a sparse matrix of shape {list(edge_index.shape)}, but the adjacency "
            f"matrix of {num_nodes} nodes must be [{num_nodes}, {num_nodes}]."
        )
    if edge_weight is not None:
        raise InputError(
            "edge_index is a sparse matrix, whose values are the weights. Leave out edge_weight."
        )
    if from_scipy:
        matrix = edge_index.tocoo(copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return np.stack([matrix.row, matrix.col]).astype(np.int64), matrix.data
    matrix = edge_index.to_sparse_coo().coalesce()
    return matrix.indices(), matrix.values()


def _checked_index(edge_index: Any, num_nodes: int) -> np.ndarray:
    if edge_index is None:
        raise InputError("edge_index is None. Give the edges as a [2, edges] array of node ids.")
    index = as_array(edge_index)
    if index.size == 0:
        return np.zeros((2, 0), dtype=np.int64)
    if index.ndim != 2 or index.shape[0] != 2:
        hint = " Transpose it." if index.ndim == 2 and index.shape[1] == 2 else ""
        if index.shape == (num_nodes, num_nodes):
            hint = " Pass an adjacency matrix in a sparse format."
        raise InputError(f"edge_index must have shape [2, edges], not {list(index.shape)}.{hint}")
    whole = index.dtype.kind == "f" and np.isfinite(index).all() and (index % 1 == 0).all()
    if index.dtype.kind not in "iu" and not whole:
        raise InputError(f"edge_index must hold whole node ids, but it holds {index.dtype} values.")
    low, high = int(index.min()), int(index.max())
    if low < 0 or high >= num_nodes:
        hint = " If your ids start at 1, subtract 1." if low > 0 and high == num_nodes else ""
        raise InputError(
            f"edge_index names node {low if low < 0 else high}, but there are {num_nodes} nodes "
            f"(0 to {num_nodes - 1}).{hint}"
        )
    return np.ascontiguousarray(index, dtype=np.int64)


def _checked_weight(edge_weight: Any, count: int) -> np.ndarray:
    if edge_weight is None:
        return np.ones(count)
    weight = as_array(edge_weight).astype(np.float64)
    if weight.shape != (count,):
        raise InputError(
            f"edge_weight must have shape [{count}], one number for each column of edge_index, "
            f"not {list(weight.shape)}."
        )
    bad = np.flatnonzero(~np.isfinite(weight) | (weight < 0))
    if bad.size:
        raise InputError(
            f"edge_weight[{bad[0]}] is {weight[bad[0]]}. Weights must be finite and not negative."
        )
    return weight

"""What the bounds need to know of the graph: Fiedler value, μ, μ′ and compatibility."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse import linalg

from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.theory.arguments import as_graph, edge_mask
from tvlds.theory.pseudoinverse import SMALL_GRAPH, Array, LaplacianPseudoinverse

_BLOCK = 64  # columns of L† held at a time by the exact method
_PROBES = 32  # random vectors that rank the edges and nodes of a large graph
_CANDIDATES = 8  # best-ranked edges and nodes that are then measured exactly


@dataclass(frozen=True)
class GraphConstants:
    """The geometry of an unweighted graph with incidence matrix D and Laplacian L = DᵀD.

    Attributes:
        fiedler: the second smallest eigenvalue of L; 0 if the graph is not connected.
        mu: the largest column norm of D†.
        mu_prime: the largest row norm of D†.
        estimated: whether `mu` and `mu_prime` are maxima over a shortlist of edges and nodes.
            The true values then lie between them and `mu_bound` and `mu_prime_bound`.
    """

    fiedler: float
    mu: float
    mu_prime: float
    num_nodes: int
    num_edges: int
    estimated: bool

    @property
    def mu_bound(self) -> float:
        """Proposition 1: μ ≤ min(√2 / fiedler, 1 / √fiedler)."""
        return min(math.sqrt(2) * self.mu_prime_bound**2, self.mu_prime_bound)

    @property
    def mu_prime_bound(self) -> float:
        """Proposition 1: μ′ ≤ 1 / √fiedler."""
        return self.fiedler**-0.5 if self.fiedler else math.inf


def graph_constants(
    edge_index: ArrayLike | Graph, num_nodes: int, *, exact: bool | None = None
) -> GraphConstants:
    """Compute a graph's Fiedler value and inverse scaling factors. Weights play no part.

    Args:
        exact: True measures every edge and node, at two Laplacian solves per node; False
            estimates μ and μ′ from about 80 solves. By default, exact up to 2,000 nodes.
    """
    graph = as_graph(edge_index, num_nodes)
    exact = graph.num_nodes <= SMALL_GRAPH if exact is None else exact
    incidence = graph.incidence()
    inverse = LaplacianPseudoinverse((incidence.T @ incidence).tocsr())
    mu, mu_prime = _measure(inverse, graph) if exact else _estimate(inverse, incidence)
    return GraphConstants(
        fiedler=_fiedler(inverse) if inverse.components == 1 else 0.0,
        mu=mu,
        mu_prime=mu_prime,
        num_nodes=graph.num_nodes,
        num_edges=graph.num_edges,
        estimated=not exact,
    )


def compatibility_bound(
    edge_index: ArrayLike | Graph, num_nodes: int, support: ArrayLike | None = None
) -> float:
    """Proposition 2: κ_S ≥ 1 / (2 min(√(largest degree), √(edges in S))), and κ_∅ = 1.

    Args:
        support: S, as booleans [edges, ...] for the columns of `edge_index`. By default the
            bound that holds for every S.
    """
    graph = as_graph(edge_index, num_nodes)
    if support is None:
        return support_compatibility(graph, np.ones(graph.num_edges, dtype=bool))
    return support_compatibility(graph, edge_mask(graph, support))


def support_compatibility(graph: Graph, mask: NDArray[np.bool_]) -> float:
    """`compatibility_bound` for a mask over the graph's own edges."""
    touched = int(mask.reshape(graph.num_edges, -1).any(axis=1).sum())
    degree = int(np.bincount(graph.edges.ravel()).max())
    return 0.5 / math.sqrt(min(degree, touched)) if touched else 1.0


def require_connected(geometry: GraphConstants) -> None:
    if not geometry.fiedler:
        raise InputError(
            "The paper's bounds assume a connected graph, and this one has several components. "
            "Analyse each component by itself, or add edges that join them."
        )


def _fiedler(inverse: LaplacianPseudoinverse) -> float:
    nodes = inverse.laplacian.shape[0]
    operator = linalg.LinearOperator((nodes, nodes), matvec=inverse, dtype=np.float64)
    start = np.random.default_rng(0).standard_normal(nodes)
    largest = linalg.eigsh(operator, k=1, which="LA", v0=start, tol=1e-7)[0]
    return float(1.0 / largest[0])


def _measure(inverse: LaplacianPseudoinverse, graph: Graph) -> tuple[float, float]:
    """μ² = max over edges of P_uu + P_vv − 2 P_uv with P = (L†)², and μ′² = max diag L†."""
    nodes, (u, v) = graph.num_nodes, graph.edges
    diagonal, squared_diagonal, across = np.empty(nodes), np.empty(nodes), np.empty(len(u))
    for start in range(0, nodes, _BLOCK):
        block = slice(start, min(start + _BLOCK, nodes))
        columns = inverse(np.eye(nodes, block.stop - start, -start))
        squared = inverse(columns)
        diagonal[block], squared_diagonal[block] = (
            columns[block].diagonal(),
            squared[block].diagonal(),
        )
        inside = (block.start <= u) & (u < block.stop)
        across[inside] = squared[v[inside], u[inside] - start]
    # The difference cancels digits on long chains, so the winner is measured again directly.
    best = np.argmax(squared_diagonal[u] + squared_diagonal[v] - 2 * across)
    dipole = _unit(nodes, u[best]) - _unit(nodes, v[best])
    return float(np.linalg.norm(inverse(dipole))), math.sqrt(diagonal.max())


def _estimate(inverse: LaplacianPseudoinverse, incidence: sparse.csr_array) -> tuple[float, float]:
    """Rank the columns and rows of D† = L†Dᵀ by random projections; measure the best exactly."""
    edges, nodes = incidence.shape
    rng = np.random.default_rng(0)
    column_norms, row_norms = np.zeros(edges), np.zeros(nodes)
    for _ in range(_PROBES):
        column_norms += (incidence @ inverse(rng.standard_normal(nodes))) ** 2
        row_norms += inverse(incidence.T @ rng.standard_normal(edges)) ** 2
    mu = max(
        np.linalg.norm(inverse(incidence.T @ _unit(edges, edge)))
        for edge in np.argsort(column_norms)[-_CANDIDATES:]
    )
    diagonal = max(
        inverse(_unit(nodes, node))[node] for node in np.argsort(row_norms)[-_CANDIDATES:]
    )
    return float(mu), math.sqrt(diagonal)


def _unit(size: int, position: int) -> Array:
    return np.eye(1, size, position)[0]

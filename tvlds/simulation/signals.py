"""Ground truths for simulations: a graph, a signal on its nodes, and the matrices it gives."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import eigsh

from tvlds.errors import InputError
from tvlds.graph import Graph, knn_edges, topologies

Array = NDArray[np.float64]

TOPOLOGIES = ("path", "grid", "star", "complete", "erdos_renyi", "knn")
SIGNALS = ("piecewise", "smooth")
LAYOUTS = ("index", "spectral", "random")

_LARGEST_DENSE_EMBEDDING = 500


def draw_graph(
    topology: str, num_nodes: int, edge_probability: float, k: int, rng: np.random.Generator
) -> tuple[Graph, Array]:
    """A graph of the named family, and positions [nodes, 2] at which to draw its nodes."""
    if topology == "path":
        edges = topologies.chain(num_nodes)
        pos = np.column_stack([np.arange(float(num_nodes)), np.zeros(num_nodes)])
    elif topology == "grid":
        columns = _side(num_nodes)
        edges = np.asarray(topologies.grid(math.ceil(num_nodes / columns), columns))
        edges = edges[:, edges.max(axis=0) < num_nodes]  # the last row may be short
        pos = lattice(num_nodes)
    elif topology == "star":
        edges = topologies.star(num_nodes)
        pos = np.vstack([np.zeros((1, 2)), _circle(num_nodes - 1)])
    elif topology == "complete":
        edges, pos = topologies.complete(num_nodes), _circle(num_nodes)
    elif topology == "erdos_renyi":
        edges = topologies.erdos_renyi(num_nodes, edge_probability, int(rng.integers(2**32)))
        pos = _circle(num_nodes)
    else:
        pos = rng.random((num_nodes, 2))
        pos = pos[np.argsort(pos[:, 1])]  # numbered from bottom to top, like the grid
        edges = knn_edges(pos, k)
    return Graph.from_edge_index(edges, num_nodes), pos


def lattice(num_nodes: int) -> Array:
    """The paper's coordinates of node l: t₁ = l mod √m and t₂ = ⌊l / √m⌋, with √m rounded up."""
    row, column = np.divmod(np.arange(num_nodes), _side(num_nodes))
    return np.column_stack([column, row]).astype(np.float64)


def spectral_embedding(graph: Graph) -> Array:
    """The Laplacian's second and third eigenvectors [nodes, 2], each stretched over [0, √m − 1].

    Where eigenvalues repeat (square grid, star, complete graph), the basis is the eigensolver's.
    """
    num_nodes = graph.num_nodes
    if num_nodes < 3:
        return lattice(num_nodes)
    if num_nodes <= _LARGEST_DENSE_EMBEDDING:
        vectors = np.linalg.eigh(graph.laplacian().toarray())[1][:, 1:3]
    else:
        start = np.cos(np.arange(num_nodes))
        values, vectors = eigsh(graph.laplacian().tocsc(), 3, sigma=-1 / num_nodes**2, v0=start)
        vectors = vectors[:, np.argsort(values)[1:]]
    vectors = vectors * np.where(vectors[0] > 0, -1, 1)
    spread = np.maximum(np.ptp(vectors, axis=0), np.finfo(float).tiny)
    return (vectors - vectors.min(axis=0)) / spread * (_side(num_nodes) - 1)


def draw_signal(
    graph: Graph, signal: str, layout: str, omega: float, points: Array, rng: np.random.Generator
) -> Array:
    """A signal [nodes] with values in [−1, 1].

    Args:
        points: [nodes, 2], the coordinates (t₁, t₂) that the layout "index" uses
    """
    order = np.arange(graph.num_nodes)
    if layout == "spectral":
        points = spectral_embedding(graph)
        order = np.argsort(points[:, 0], kind="stable")
    elif layout == "random":
        order = rng.permutation(graph.num_nodes)
        points = points[order]
    if signal == "smooth":
        return np.cos(omega * points).prod(axis=1)
    values = np.empty(graph.num_nodes)
    values[order] = 1 - 3 * np.arange(graph.num_nodes) // graph.num_nodes
    return values


def scale_to_jump(values: Array, graph: Graph, jump: float) -> Array:
    """The multiple of a signal whose largest difference across an edge is `jump`."""
    if jump == 0:
        return np.zeros_like(values)
    largest = np.abs(values[graph.edges[0]] - values[graph.edges[1]]).max(initial=0)
    if largest < 1e-9:
        raise InputError(
            f"The signal is the same at both ends of every edge, so it cannot have jump={jump}. "
            "Use jump=0 for identical systems, or change omega or the layout."
        )
    return values * (jump / largest)


def system_matrices(beta: Array, dim: int) -> Array:
    """[[β, 0.1], [0, 0.6]] for each node; other dimensions continue the two diagonals."""
    shared = 0.6 * np.eye(dim) + 0.1 * np.eye(dim, k=1)
    matrices = np.tile(shared, (len(beta), 1, 1))
    matrices[:, 0, 0] = beta
    return matrices


def _side(num_nodes: int) -> int:
    return math.isqrt(num_nodes - 1) + 1


def _circle(count: int) -> Array:
    angle = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angle), np.sin(angle)])

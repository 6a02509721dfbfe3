"""Where to draw each node, and which nodes to draw when there are too many."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import dijkstra

from tvlds.graph import Graph
from tvlds.graph.edges import as_array

SEPARATE_COMPONENTS = 8
RELAXED_NODES = 1_000


@dataclass(frozen=True)
class Projection:
    """The equirectangular projection, true to scale at one latitude.

    Attributes:
        centre: the longitude in the middle of the map
        squeeze: the length of a degree of longitude, in degrees of latitude
    """

    centre: float
    squeeze: float

    @classmethod
    def around(cls, pos: np.ndarray) -> Projection:
        """Centred on the mean direction, so that a network across the date line is in one piece."""
        centre = np.degrees(np.angle(np.exp(1j * np.radians(pos[:, 0])).mean()))
        return cls(float(centre), max(float(np.cos(np.radians(pos[:, 1].mean()))), 0.1))

    def __call__(self, pos: np.ndarray) -> np.ndarray:
        longitude = (pos[:, 0] - self.centre + 180) % 360 - 180 + self.centre
        return np.column_stack([longitude * self.squeeze, pos[:, 1]])


def has_map(pos: Any) -> bool:
    """Whether `pos` places every node, and not all of them on one horizontal or vertical line."""
    if pos is None:
        return False
    points = as_array(pos)
    if points.ndim != 2 or points.shape[1] < 2 or not np.isfinite(points).all():
        return False
    return bool(np.ptp(points[:, :2], axis=0).all())


def layout(graph: Graph, pos: Any = None, spherical: bool = False) -> np.ndarray:
    """Points [nodes, 2] for a picture with equal axes: the coordinates, or else from the edges."""
    if not has_map(pos):
        return _from_edges(graph)
    points = as_array(pos)[:, :2].astype(np.float64)
    return Projection.around(points)(points) if spherical else points


def raster(points: np.ndarray, cells: int) -> tuple[np.ndarray, tuple[int, int], float]:
    """Cover `points` with about `cells` squares: each point's square, (rows, columns), the side."""
    extent = np.ptp(points, axis=0)
    side = max(np.sqrt(extent.prod() / cells), extent.max() / cells) or 1.0
    columns, rows = np.maximum(np.ceil(extent / side - 1e-9), 1).astype(np.int64)
    place = np.minimum((points - points.min(axis=0)) // side, [columns - 1, rows - 1])
    return (place[:, 1] * columns + place[:, 0]).astype(np.int64), (rows, columns), float(side)


def sample(points: np.ndarray, limit: int) -> np.ndarray:
    """All nodes, or about `limit` of them: the one nearest the middle of each square; ascending."""
    if len(points) <= limit:
        return np.arange(len(points))
    square, _, side = raster(points, limit)
    middle = square_middles(points, limit)
    order = np.argsort(square + np.hypot(*(points - middle).T) / (2 * side), kind="stable")
    return np.sort(order[np.flatnonzero(np.diff(square[order], prepend=-1))])


def square_middles(points: np.ndarray, cells: int) -> np.ndarray:
    """The middle of the square that holds each point."""
    square, (_, columns), side = raster(points, cells)
    return points.min(axis=0) + side * (np.column_stack(np.divmod(square, columns)[::-1]) + 0.5)


def _from_edges(graph: Graph) -> np.ndarray:
    """The largest components side by side, and all the small ones together in a last panel."""
    links = coo_array((np.ones(graph.num_edges), graph.edges), shape=(graph.num_nodes,) * 2)
    links = (links + links.T).tocsr()
    _, labels = graph.components()
    sizes = np.bincount(labels)
    large = [
        each for each in np.argsort(-sizes, kind="stable")[:SEPARATE_COMPONENTS] if sizes[each] > 2
    ]
    panels = [np.flatnonzero(labels == each) for each in large]
    shapes = [_connected(links[nodes][:, nodes]) for nodes in panels]
    if len(rest := np.flatnonzero(~np.isin(labels, large))):
        panels.append(rest[np.argsort(labels[rest], kind="stable")])
        shapes.append(_folded(len(rest)))

    points = np.empty((graph.num_nodes, 2))
    left = top = height = 0.0
    for nodes, shape in zip(panels, shapes, strict=True):
        shape = (
            (shape - shape.min(axis=0)) * np.sqrt(len(nodes)) / (np.ptp(shape, axis=0).max() or 1)
        )
        if left > np.sqrt(graph.num_nodes):
            left, top, height = 0.0, top - height, 0.0
        points[nodes] = shape + np.array([left, top - shape[:, 1].max()])
        gap = 1 + 0.05 * np.sqrt(graph.num_nodes)
        left, height = left + shape[:, 0].max() + gap, max(height, shape[:, 1].max() + gap)
    return points


def _connected(links: csr_array) -> np.ndarray:
    """Classical scaling of the hop counts to a few far-apart pivots (pivot MDS)."""
    count = links.shape[0]
    pivots, hops = [int(np.diff(links.indptr).argmin())], []
    for _ in range(min(count, 50 if count <= RELAXED_NODES else 8)):
        hops.append(dijkstra(links, indices=pivots[-1], unweighted=True))
        pivots.append(int(np.min(hops, axis=0).argmax()))
    distance = np.column_stack(hops)
    if distance.max() == count - 1:
        return _folded(count)[hops[0].astype(np.int64)]
    if distance.max() <= 2 and count > 20:
        # Stars and dense graphs have no shape: spiral out from the best-connected node.
        rank = np.argsort(np.argsort(-np.diff(links.indptr), kind="stable"))
        angle = rank * np.pi * (3 - np.sqrt(5))
        return np.sqrt(rank)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    squares = distance**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(squares.T @ squares)
    points = squares @ vectors[:, :-3:-1] / np.maximum(values[:-3:-1], 1e-9 * values[-1]) ** 0.25
    points *= distance.max() / np.ptp(points, axis=0).max()
    points += np.random.default_rng(0).normal(scale=0.05, size=points.shape)
    return _relaxed(points, links, pivots[:-1], distance) if count <= RELAXED_NODES else points


def _relaxed(
    points: np.ndarray, links: csr_array, pivots: list[int], distance: np.ndarray
) -> np.ndarray:
    """Stress majorisation over edges and pivots, which parts nodes that scaling leaves together."""
    count, edges = len(points), links.tocoo()
    node = np.concatenate([edges.row, np.arange(count).repeat(len(pivots))])
    other = np.concatenate([edges.col, np.tile(pivots, count)])
    length = np.concatenate([np.ones(edges.nnz), distance.ravel()])
    node, other, length = node[length > 0], other[length > 0], length[length > 0]
    weight = length**-2 / np.bincount(node, length**-2)[node]
    for _ in range(100):
        offset = points[node] - points[other]
        target = points[other] + offset * (length / np.maximum(np.hypot(*offset.T), 1e-9))[:, None]
        points = (points + np.column_stack([np.bincount(node, weight * t) for t in target.T])) / 2
    return points


def _folded(count: int) -> np.ndarray:
    """A line of `count` points, folded back and forth into a square."""
    side = int(np.ceil(np.sqrt(count)))
    row, column = np.divmod(np.arange(count), side)
    return np.column_stack([np.where(row % 2, side - 1 - column, column), -row]).astype(np.float64)

"""Nearest neighbours in the plane or on the sphere."""

import numpy as np
from numpy.typing import ArrayLike

from tvlds.errors import InputError
from tvlds.graph.edges import Graph, as_array

EARTH_RADIUS_KM = 6371.0088


def nearest(
    pos: ArrayLike, query: ArrayLike, k: int, spherical: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Distances to, and indices of, the `k` points of `pos` nearest to each point of `query`.

    With `spherical`, points are (longitude, latitude) in degrees and distances are kilometres.
    Both results are [queries, min(k, points)], nearest first.
    """
    from scipy.spatial import KDTree

    if k < 1:
        raise InputError(f"k is {k}, but the number of neighbours must be at least 1.")
    points = _embed(pos, spherical)
    ranks = list(range(1, min(k, len(points)) + 1))
    tree = KDTree(points)
    if query is pos:  # Asking in the tree's own order is much kinder to the cache.
        back = np.argsort(tree.indices)
        distances, indices = (each[back] for each in tree.query(points[tree.indices], k=ranks))
    else:
        distances, indices = tree.query(_embed(query, spherical), k=ranks)
    if spherical:
        distances = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(distances / 2, 1))
    return distances, indices


def knn_edges(pos: ArrayLike, k: int, spherical: bool = False) -> np.ndarray:
    """Join each point to its `k` nearest others; [2, edges], each edge once."""
    if k < 1:
        raise InputError(f"k is {k}, but the number of neighbours must be at least 1.")
    count = np.shape(pos)[0]
    if count < 2:
        return np.zeros((2, 0), dtype=np.int64)
    _, found = nearest(pos, pos, k + 1, spherical)
    # Among coincident points, a point need not be its own first neighbour, or be listed at all.
    other = found != np.arange(count)[:, None]
    source, rank = np.nonzero(other & (other.cumsum(axis=1) <= k))
    return Graph.from_edge_index(np.stack([source, found[source, rank]]), count).edges


def _embed(pos: ArrayLike, spherical: bool) -> np.ndarray:
    points = as_array(pos).astype(np.float64)
    if points.ndim != 2 or (spherical and points.shape[1] != 2):
        raise InputError(f"Coordinates must have shape [nodes, 2], not {list(points.shape)}.")
    bad = ~np.isfinite(points).all(axis=1)
    if bad.any():
        raise InputError(f"Node {bad.argmax()} has a missing or infinite coordinate.")
    if not spherical:
        return points
    bad = np.abs(points[:, 1]) > 90
    if bad.any():
        raise InputError(
            f"Node {bad.argmax()} has latitude {points[bad.argmax(), 1]}, outside -90 to 90. "
            "Are longitude and latitude swapped?"
        )
    longitude, latitude = np.radians(points).T
    ring = np.cos(latitude)
    return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], axis=1)

import numpy as np
import pytest
import torch

from tvlds.errors import InputError
from tvlds.graph import Graph, knn_edges, nearest, topologies


def test_edges_count_once_and_repeated_weights_are_averaged():
    index = torch.tensor([[2, 1, 0, 3, 1], [1, 0, 1, 3, 2]])
    graph = Graph.from_edge_index(index, 5, [1.0, 2.0, 4.0, 9.0, 2.0])
    assert graph.edges.tolist() == [[0, 1], [1, 2]]
    assert graph.weight.tolist() == [3.0, 1.5]
    assert graph.origin.tolist() == [1, 0, 0, -1, 1]
    assert graph.components()[1].tolist() == [0, 0, 0, 1, 2]
    assert graph.groups(np.array([7, 7, 8, 8, 7]))[1].tolist() == [0, 0, 1, 2, 3]
    assert graph.laplacian().toarray()[:3, :3].tolist() == [
        [3, -3, 0],
        [-3, 4.5, -1.5],
        [0, -1.5, 1.5],
    ]
    assert graph.tile(2).edges.tolist() == [[0, 1, 5, 6], [1, 2, 6, 7]]


@pytest.mark.parametrize(
    ("index", "weight", "message"),
    [
        ([[1, 2], [2, 3]], None, "names node 3.*subtract 1"),
        ([[-1], [2]], None, "names node -1"),
        ([[0, 1], [1, 2], [0, 2]], None, "Transpose"),
        ([[0.5], [1]], None, "whole node ids"),
        ([[0], [1]], [1, 2], r"shape \[1\]"),
        ([[0, 1], [1, 2]], [1, -2], r"edge_weight\[1\] is -2"),
        ([[0], [1]], [np.inf], "finite"),
    ],
)
def test_bad_edges(index, weight, message):
    with pytest.raises(InputError, match=message):
        Graph.from_edge_index(index, 3, weight)


def test_neighbours_against_brute_force():
    pos = np.random.default_rng(0).random((50, 2))
    closest = np.linalg.norm(pos[:, None] - pos, axis=-1).argsort(axis=1)[:, 1:4]
    expected = {(min(u, v), max(u, v)) for u in range(50) for v in closest[u]}
    assert set(zip(*knn_edges(pos, 3), strict=True)) == expected


def test_neighbours_on_the_sphere_cross_the_date_line():
    distances, indices = nearest([[-179.5, 0], [170, 0]], [[179.5, 0]], 1, spherical=True)
    assert indices.item() == 0
    assert distances.item() == pytest.approx(111.195, abs=1e-3)


def test_coincident_points_are_not_their_own_neighbours():
    edges = knn_edges(np.zeros((6, 2)), 2)
    assert (edges[0] < edges[1]).all() and np.bincount(edges.ravel()).min() >= 2


def test_topologies_have_their_degrees():
    def degrees(edges):
        return np.bincount(edges.ravel()).tolist()

    assert degrees(topologies.chain(4)) == [1, 2, 2, 1]
    assert degrees(topologies.grid(2, 3)) == [2, 3, 2, 2, 3, 2]
    assert degrees(topologies.star(4)) == [3, 1, 1, 1]
    assert np.array_equal(topologies.erdos_renyi(6, 1.0), topologies.complete(6))
    assert topologies.erdos_renyi(200, 0.1).shape[1] == pytest.approx(1990, abs=130)
    with pytest.raises(InputError, match="Raise p"):
        topologies.erdos_renyi(30, 0.001)

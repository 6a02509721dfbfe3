import numpy as np
import pytest
from scipy.spatial import KDTree

from tvlds.graph import Graph
from tvlds.graph import topologies as make
from tvlds.report.layout import layout, sample

GRAPHS = {
    "one node": (1, []),
    "no edges": (7, []),
    "chain": (200, make.chain(200)),
    "triangle": (3, make.complete(3)),
    "small star": (8, make.star(8)),
    "star": (100, make.star(100)),
    "complete": (30, make.complete(30)),
    "grid": (64, make.grid(8, 8)),
    "large grid": (2000, make.grid(40, 50)),
    "pieces": (
        60,
        np.hstack([make.grid(4, 4), 16 + make.chain(20), 36 + make.star(9), [[50], [51]]]),
    ),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_without_coordinates_no_two_nodes_coincide(name):
    count, edges = GRAPHS[name]
    points = layout(Graph.from_edge_index(edges, count))
    assert points.shape == (count, 2) and np.isfinite(points).all()
    assert KDTree(points).query(points, k=[2])[0].min() > 0.05


@pytest.mark.parametrize("name", ["chain", "grid", "large grid"])
def test_neighbours_are_drawn_close(name):
    count, edges = GRAPHS[name]
    points = layout(Graph.from_edge_index(edges, count))
    assert np.hypot(*np.subtract(*points[edges]).T).max() < 2.5
    assert np.ptp(points, axis=0).min() > 0.5 * np.sqrt(count)


def test_degrees_are_drawn_to_scale_across_the_date_line():
    graph = Graph.from_edge_index([], 2)
    points = layout(graph, [[179.0, 59.0], [-179.0, 61.0]], spherical=True)
    np.testing.assert_allclose(points[1] - points[0], [1, 2])


def test_a_sample_covers_sparse_regions_too():
    random = np.random.default_rng(0)
    points = np.vstack([random.random((5000, 2)), 10 * random.random((200, 2))])
    nodes = sample(points, 100)
    assert len(nodes) <= 121 and (np.diff(nodes) > 0).all()
    assert KDTree(points[nodes]).query(points)[0].max() < 1.5

import random

import networkx as nx
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_lyapunov

from tvlds import simulate
from tvlds.errors import InputError
from tvlds.simulation.series import UnstableSystemWarning
from tvlds.simulation.signals import LAYOUTS, SIGNALS, TOPOLOGIES


def as_networkx(data):
    return nx.Graph(data.edge_index.T.tolist())


@pytest.mark.parametrize(
    ("topology", "expected"),
    [
        ("path", nx.path_graph(16)),
        ("grid", nx.grid_2d_graph(4, 4)),
        ("star", nx.star_graph(15)),
        ("complete", nx.complete_graph(16)),
    ],
)
def test_topologies(topology, expected):
    data = simulate(topology, 16, 3)
    assert data.validate() and data.is_undirected()
    assert nx.is_isomorphic(as_networkx(data), expected)


@pytest.mark.parametrize("nodes", [2, 3, 7, 10, 37])
def test_a_grid_of_any_size_is_connected_by_unit_steps(nodes):
    data = simulate("grid", nodes, 2)
    assert len(as_networkx(data)) == nodes and nx.is_connected(as_networkx(data))
    assert ((data.pos[data.edge_index[0]] - data.pos[data.edge_index[1]]).norm(dim=1) == 1).all()


def test_random_graphs():
    sparse = as_networkx(simulate("erdos_renyi", 100, 2, edge_probability=0.06))
    assert len(sparse) == 100 and nx.is_connected(sparse)
    assert nx.density(sparse) == pytest.approx(0.06, abs=0.012)
    data = simulate("knn", 50, 2, k=3)
    nearest = torch.cdist(data.pos, data.pos).argsort()[:, 1:4].tolist()
    assert nx.utils.edges_equal(as_networkx(data).edges, nx.Graph(dict(enumerate(nearest))).edges)


@pytest.mark.filterwarnings("ignore::tvlds.simulation.series.UnstableSystemWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_the_largest_jump_is_the_one_asked_for(topology, signal, layout):
    data = simulate(topology, 36, 2, signal=signal, layout=layout, jump=0.3)
    assert (data.A[data.edge_index[0]] - data.A[data.edge_index[1]]).abs().max() == pytest.approx(
        0.3
    )
    assert_array_equal(data.A.flatten(1)[:, 1:], np.tile([0.1, 0, 0.6], (36, 1)))


def test_the_signals_are_the_papers():
    assert_array_equal(simulate("path", 6, 2, jump=0.4).A[:, 0, 0], [0.4, 0.4, 0, 0, -0.4, -0.4])
    beta = simulate("grid", 25, 2, signal="smooth", omega=0.9).A[:, 0, 0]
    node = np.arange(25)
    assert_allclose(beta / beta[0], np.cos(0.9 * (node % 5)) * np.cos(0.9 * (node // 5)))
    assert not simulate(jump=0).A[:, 0, 0].any()


@pytest.mark.parametrize("nodes", [60, 900])
def test_the_spectral_layout_follows_the_graph(nodes):
    beta = simulate("path", nodes, 2, layout="spectral").A[:, 0, 0]
    assert beta.diff().count_nonzero() == 2


@pytest.mark.parametrize("dim", [1, 3])
def test_the_series_follow_their_matrices(dim):
    data = simulate("path", 3, 20_000, dim=dim, noise=2.0, jump=0.7)
    for x, A in zip(data.x.numpy(), data.A.numpy(), strict=True):
        assert_allclose(np.linalg.lstsq(x[:-1], x[1:])[0].T, A, atol=0.03)
        assert_allclose(np.cov(x.T), solve_discrete_lyapunov(A, 4 * np.eye(dim)), atol=0.4)


def test_seeds_decide_everything_and_touch_nothing_else():
    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    before = states()
    short, long = simulate("knn", length=5), simulate("knn", length=9, seed=0)
    assert states() == before
    assert_array_equal(short.x, long.x[:, :5])
    assert_array_equal(short.edge_index, long.edge_index)
    assert not torch.equal(short.x, simulate("knn", length=5, seed=1).x)
    assert not torch.equal(simulate(seed=None).x, simulate(seed=None).x)


def test_instability_is_announced():
    with pytest.warns(UnstableSystemWarning, match=r"4 of the 6 systems.*jump < 1\b"):
        data = simulate("path", 6, 10, jump=1.5)
    assert "unstable" in data.notes[-1]
    with pytest.warns(UnstableSystemWarning), pytest.raises(InputError, match="overflows"):
        simulate("path", 6, 3000, jump=1.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"topology": "ring"}, "Choose one of path"),
        ({"signal": "wavy"}, "signal"),
        ({"layout": "bands"}, "layout"),
        ({"num_nodes": 1}, "num_nodes"),
        ({"length": 2.5}, "length"),
        ({"jump": float("nan")}, "jump"),
        ({"seed": -1}, "seed"),
        ({"signal": "smooth", "omega": 0}, "same at both ends"),
        ({"topology": "erdos_renyi", "edge_probability": 2}, "probability"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        simulate(**options)

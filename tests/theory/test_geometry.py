import itertools
import tracemalloc

import numpy as np
import pytest
import torch

from tvlds.errors import InputError
from tvlds.graph import Graph, knn_edges, topologies
from tvlds.theory import compatibility_bound, graph_constants

GRAPHS = {
    "pair": (topologies.chain(2), 2),
    "chain": (topologies.chain(70), 70),
    "grid": (topologies.grid(9, 15), 135),
    "star": (topologies.star(40), 40),
    "complete": (topologies.complete(25), 25),
    "random": (topologies.erdos_renyi(80, 0.1, 0), 80),
    "neighbours": (knn_edges(np.random.default_rng(0).random((90, 2)), 6), 90),
    "pieces": (np.array([[0, 1, 4, 5, 4], [1, 2, 5, 6, 6]]), 8),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_constants_match_the_dense_pseudoinverse_and_obey_their_bounds(name):
    edges, nodes = GRAPHS[name]
    incidence = Graph.from_edge_index(edges, nodes).incidence().toarray()
    inverse = np.linalg.pinv(incidence, rcond=1e-10)
    found = graph_constants(edges, nodes)
    assert found.fiedler == pytest.approx(np.linalg.eigvalsh(incidence.T @ incidence)[1], abs=1e-9)
    assert found.mu == pytest.approx(np.linalg.norm(inverse, axis=0).max(), rel=1e-9)
    assert found.mu_prime == pytest.approx(np.linalg.norm(inverse, axis=1).max(), rel=1e-9)
    assert found.mu <= found.mu_bound * (1 + 1e-9)
    assert found.mu_prime <= found.mu_prime_bound
    assert not found.estimated


def closed_forms(name, m):
    return {
        "chain": (2 - 2 * np.cos(np.pi / m), m**0.5 / 2, ((m - 1) * (2 * m - 1) / (6 * m)) ** 0.5),
        "star": (1, (1 - 1 / m) ** 0.5, (1 - 1 / m - 1 / m**2) ** 0.5),
        "complete": (m, 2**0.5 / m, (m - 1) ** 0.5 / m),
    }[name]


@pytest.mark.parametrize(
    ("name", "nodes"),
    [("chain", 50), ("star", 50), ("complete", 50), ("chain", 5000), ("star", 5000)],
)
def test_closed_forms(name, nodes):
    found = graph_constants(getattr(topologies, name)(nodes), nodes)
    assert found.estimated == (nodes > 2000)
    expected = pytest.approx(closed_forms(name, nodes), rel=0.05 if found.estimated else 1e-9)
    assert (found.fiedler, found.mu, found.mu_prime) == expected


def test_the_complete_graph_attains_the_bound_on_mu():
    found = graph_constants(topologies.complete(30), 30)
    assert found.mu_bound == pytest.approx(found.mu)
    assert found.mu_prime_bound == pytest.approx(30**-0.5)


@pytest.mark.parametrize("side", [4, 10, 24])
def test_grid_factors_grow_like_the_root_of_log_m(side):
    found = graph_constants(topologies.grid(side, side), side**2)
    assert found.fiedler == pytest.approx(2 - 2 * np.cos(np.pi / side))
    assert 0.2 < found.mu / np.log(side**2) ** 0.5 < 0.5
    assert 0.4 < found.mu_prime / np.log(side**2) ** 0.5 < 0.6


@pytest.mark.parametrize("name", GRAPHS)
def test_estimates_are_close_from_below(name):
    exact, rough = (graph_constants(*GRAPHS[name], exact=choice) for choice in (True, False))
    assert rough.estimated
    assert 0.9 < rough.mu / exact.mu < 1 + 1e-9
    assert 0.9 < rough.mu_prime / exact.mu_prime < 1 + 1e-9


def test_a_large_well_connected_graph_needs_no_square_matrix():
    bits = 12
    nodes = np.arange(2**bits)
    hypercube = np.hstack([[nodes, nodes ^ (1 << bit)] for bit in range(bits)])
    spectrum = 2.0 * np.bitwise_count(nodes[1:])
    tracemalloc.start()
    found = graph_constants(hypercube, len(nodes))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(nodes) ** 2  # an eighth of a dense matrix
    assert found.fiedler == pytest.approx(2)
    assert found.mu_prime**2 == pytest.approx((1 / spectrum).sum() / len(nodes))
    assert found.mu**2 == pytest.approx((1 / spectrum).sum() / found.num_edges)


def test_both_directions_and_self_loops_change_nothing():
    edges = torch.from_numpy(topologies.grid(3, 4))
    listed = torch.cat([edges.flip(0), edges, torch.tensor([[2], [2]])], dim=1)
    assert graph_constants(listed, 12) == graph_constants(edges, 12)


@pytest.mark.parametrize("name", ["chain", "star", "complete"])
def test_compatibility_bound_is_below_the_factor_found_by_brute_force(name):
    edges = getattr(topologies, name)(6)
    difference = np.kron(Graph.from_edge_index(edges, 6).incidence().toarray(), np.eye(4))
    rng = np.random.default_rng(0)
    for size in [1, 1, 2, 3, 5, 8, 10]:
        chosen = rng.permutation(len(difference)) < size
        signs = np.array(list(itertools.product([-1, 1], repeat=size)))
        factor = size**0.5 / np.linalg.norm(signs @ difference[chosen], axis=1).max()
        bound = compatibility_bound(edges, 6, chosen.reshape(-1, 2, 2))
        assert compatibility_bound(edges, 6) <= bound <= factor


def test_compatibility_bound_counts_an_edge_once():
    star = topologies.star(10)
    both = np.hstack([star, star[::-1]])
    assert compatibility_bound(both, 10, np.arange(18) % 9 < 4) == 1 / 4
    assert compatibility_bound(both, 10, np.zeros(18, dtype=bool)) == 1
    assert compatibility_bound(both, 10) == 1 / 6
    with pytest.raises(InputError, match="18 columns"):
        compatibility_bound(both, 10, np.ones(9, dtype=bool))


def test_a_graph_without_edges_is_refused():
    with pytest.raises(InputError, match="no edges"):
        graph_constants([[1], [1]], 3)

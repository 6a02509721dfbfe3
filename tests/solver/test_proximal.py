import numpy as np
import pytest
from oracles import clarabel_fit

import tvlds
from tvlds.graph import Graph, topologies
from tvlds.solver import TVSolver, chain, prox


@pytest.mark.parametrize(
    "edges",
    [topologies.chain(30), np.delete(topologies.chain(30), [0, 11], 1), topologies.grid(5, 6)],
)
@pytest.mark.parametrize("lam", [0.0, 0.3, 2.0, 1e3])
def test_against_clarabel(edges, lam):
    rng = np.random.default_rng(0)
    graph = Graph.from_edge_index(edges, 30, rng.uniform(0, 2, edges.shape[1]))
    y = np.c_[rng.normal(size=30).cumsum(), rng.integers(3, size=30)]
    _, expected = clarabel_fit(np.ones((30, 1, 1)), y[:, None], graph.edges, graph.weight, lam / 30)
    np.testing.assert_allclose(prox(y, graph, lam).check().coef, expected, atol=2e-5)


def test_a_ramp_too_smooth_for_the_direct_method():
    """Only the ends of a ramp flatten: k nodes, where k (k − 1) / 2 ≤ λ ≤ k (k + 1) / 2."""
    y, lam = np.arange(3000.0)[:, None], np.array([125_000.0])
    assert not chain.chain_prox(y, lam).converged
    result = prox(y, Graph.from_edge_index(topologies.chain(3000), 3000), lam).check().coef
    level = 499 / 2 + lam[0] / 500
    np.testing.assert_allclose(result[..., 0], y.clip(level, 2999 - level), rtol=1e-9)


def test_a_chain_gives_the_same_step_however_it_is_listed():
    y, edges = np.random.default_rng(1).normal(size=(40, 2, 3)), topologies.chain(40)
    lam = np.array([0.0, 0.5, 4.0])
    assert chain.lists_a_chain(edges, 40) and not chain.lists_a_chain(edges[:, ::-1], 40)
    general = tvlds.tv_prox(y, edges[:, ::-1], lam, tol=1e-11)
    np.testing.assert_allclose(tvlds.tv_prox(y, edges, lam), general, atol=1e-9)
    y[17] = np.nan
    with pytest.raises(ValueError, match="17"):
        tvlds.tv_prox(y, edges, lam)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_long_chain_with_short_and_long_segments_agrees_with_the_general_solver(weighted):
    rng, nodes = np.random.default_rng(2), 20_000
    weight = rng.uniform(-0.1, 2, nodes - 1).clip(0) if weighted else None
    graph = Graph.from_edge_index(topologies.chain(nodes), nodes, weight)
    noise = rng.normal(size=nodes) * np.where(np.arange(nodes) // 1200 == 1, 0.05, 1)
    y = np.c_[noise, noise, noise, 1e3 + noise, noise.round(), noise]
    lam = np.array([0.0, 0.08, 0.3, 0.03, 0.25, 2.0])
    found = chain.chain_prox(y, lam, weight).check().coef
    expected = TVSolver(np.ones((nodes, 1, 1)), y[..., None], graph).solve(lam[:, None] / nodes)
    np.testing.assert_allclose(found, expected.check().coef, rtol=1e-10, atol=1e-9)
    for bad in (np.nan, np.inf):
        y[700] = bad
        assert not any(chain.chain_prox(y[:, [k]], lam[[k]], weight).converged for k in range(6))


def test_the_relaxed_start_on_a_large_graph_leads_to_the_same_step():
    rng, edges = np.random.default_rng(3), topologies.grid(45, 45)
    graph = Graph.from_edge_index(edges, 2030, rng.uniform(-0.1, 2, edges.shape[1]).clip(0))
    y, lam = rng.normal(size=(2030, 6)) + 100, np.array([0, 1e-45, 0.1, 1, 30, 1e9])
    y[:, 4] = 7
    expected = TVSolver(np.ones((2030, 1, 1)), y[..., None], graph).solve(lam[:, None] / 2030)
    np.testing.assert_allclose(prox(y, graph, lam).check().coef, expected.coef, atol=1e-7)

"""A solve gives the same optimum wherever it starts, and the flows certify it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import clarabel_fit, tv_objective
from scipy.optimize import linprog

from tvlds.errors import InputError
from tvlds.graph import Graph, knn_edges, topologies
from tvlds.solver import TVSolver, arcs


def transitions(rng, nodes, steps, features):
    z = rng.normal(size=(nodes, steps, features)) + rng.choice([0, 10])
    return z, z[..., :1] * rng.normal(size=(nodes, 1, 1)) + rng.normal(size=(nodes, steps, 1))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.integers(2, 30), st.integers(1, 8), st.integers(1, 4))
def test_any_order_of_lams_reaches_the_cold_optimum(seed, nodes, steps, features):
    rng = np.random.default_rng(seed)
    edges = rng.integers(nodes, size=(2, 2 * nodes))
    graph = Graph.from_edge_index(edges, nodes, rng.integers(0, 3, size=2 * nodes))
    z, y = transitions(rng, nodes, steps, features)
    z[rng.random(nodes) < 0.3] = 0
    gram, cross = z.mT @ z, y.mT @ z
    solver = TVSolver(gram, cross, graph)
    for lam in 10.0 ** rng.uniform(-4, 4, size=5):
        warm, cold = solver.solve(lam).check(), TVSolver(gram, cross, graph).solve(lam).check()
        first, second = (tv_objective(gram, cross, y**2, graph, lam, s.coef) for s in (warm, cold))
        assert first == pytest.approx(second, rel=1e-7, abs=1e-12 * (y**2).sum())


def test_the_path_starts_at_the_least_lam_that_fuses():
    """That λ is a linear program: the least bound on flows that carry the pooled gradient."""
    rng = np.random.default_rng(0)
    edges = knn_edges(rng.random((40, 2)), 5)
    graph = Graph.from_edge_index(edges, 40, rng.uniform(0.5, 2, edges.shape[1]))
    z, y = transitions(rng, 40, 10, 1)
    gram, cross = z.mT @ z, y.mT @ z
    force = (cross - gram * cross.sum() / gram.sum()).ravel() / 40
    identity, bound = np.eye(graph.num_edges), -graph.weight[:, None]
    program = linprog(
        np.r_[np.zeros(graph.num_edges), 1],
        A_ub=np.block([[identity, bound], [-identity, bound]]),
        b_ub=np.zeros(2 * graph.num_edges),
        A_eq=np.c_[graph.incidence().T.toarray(), np.zeros(40)],
        b_eq=force,
        bounds=(None, None),
    )
    solver = TVSolver(gram, cross, graph)
    high, low = solver.lam_range()
    assert high == pytest.approx(program.fun, rel=1e-6)
    assert graph.groups(solver.solve(high).coef)[0] == 1
    assert graph.groups(solver.solve(0.999 * high).coef)[0] > 1
    assert graph.groups(solver.solve(low).coef)[0] >= 30


def test_renumbering_the_nodes_changes_nothing(monkeypatch):
    monkeypatch.setattr(arcs, "RENUMBERED_NODES", 10)
    rng = np.random.default_rng(1)
    edges = knn_edges(rng.random((30, 2)), 3)
    graph = Graph.from_edge_index(edges, 30, rng.uniform(0.5, 2, edges.shape[1]))
    z, y = transitions(rng, 30, 10, 2)
    scale = rng.uniform(0, 2, graph.num_edges)
    solver = TVSolver(z.mT @ z, y.mT @ z, graph)
    assert not isinstance(arcs.layout_of(graph).inward, slice)
    solver.warm_start(rng.normal(size=(30, 1, 2)))
    _, expected = clarabel_fit(z, y, graph.edges, graph.weight * scale, 0.05)
    np.testing.assert_allclose(solver.solve(0.05, scale).coef, expected, atol=1e-6)


def test_a_warm_start_that_a_huge_lam_makes_useless():
    rng = np.random.default_rng(2)
    z, y = transitions(rng, 12, 10, 2)
    solver = TVSolver(z.mT @ z, y.mT @ z, Graph.from_edge_index(topologies.grid(3, 4), 12))
    solver.solve(1e-4)
    pooled = np.linalg.lstsq(z.reshape(-1, 2), y.ravel())[0]
    np.testing.assert_allclose(solver.solve(1e100).check().coef[:, 0], [pooled] * 12, rtol=1e-7)


@pytest.mark.parametrize(
    ("gram", "message"),
    [
        (np.ones((3, 2, 2)), r"gram must have shape \[3, 1, 1\]"),
        (np.array([1, np.nan, 1]).reshape(3, 1, 1), "gram is not finite at node 1"),
        (np.array([1, 1, -1]).reshape(3, 1, 1), "negative diagonal at node 2"),
    ],
)
def test_bad_statistics(gram, message):
    with pytest.raises(InputError, match=message):
        TVSolver(gram, np.ones((3, 1, 1)), Graph.from_edge_index(topologies.chain(3), 3))


def test_groups_that_differ_by_rounding_do_not_block_a_solve():
    """Where a regressor is absent, a ridge leaves neighbours at 0 but for their rounding errors."""
    graph = Graph.from_edge_index(topologies.chain(400), 400)
    for seed in range(150):
        rng = np.random.default_rng(seed)
        z = rng.normal(size=(400, 20, 5)) * (rng.random((400, 1, 5)) < 0.2)
        z += 3 * z[..., :1] * (z != 0)
        gram, cross = z.mT @ z, rng.normal(size=(400, 1, 20)) @ z
        solver = TVSolver(gram, cross, graph, tol=1e-7, max_iter=50)
        for lam, ridge in (6.0, 10), (2.0, 30), (0.75, 60), (0.03, 1):
            solver.update(gram + ridge * np.eye(5), cross)
            assert solver.solve(lam / 400).converged

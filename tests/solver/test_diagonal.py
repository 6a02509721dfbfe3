"""The proximal step that mends the flows of the step before."""

from unittest.mock import Mock

import cvxpy as cp
import numpy as np
import pytest

from tvlds.errors import InputError
from tvlds.graph import Graph, knn_edges, topologies
from tvlds.solver import TVSolver
from tvlds.solver.mending import diagonal_prox, step

LAM = np.array([0.0, 0.01, 0.3, 1.0, 3.0, 1e6])


@pytest.fixture
def no_fallback(monkeypatch):
    monkeypatch.setattr(step, "TVSolver", None)


def no_flow(graph, columns):
    return np.zeros((columns, graph.num_edges), np.float32)


def general(mass, y, graph, lam):
    solver = TVSolver(mass.T[..., None, None], (mass * y)[..., None], graph)
    return solver.solve(lam[:, None] / len(y)).check().coef


@pytest.mark.usefixtures("no_fallback")
def test_against_clarabel_from_any_flows():
    rng = np.random.default_rng(0)
    edges = topologies.grid(5, 6)
    graph = Graph.from_edge_index(edges, 32, rng.uniform(-0.3, 2, edges.shape[1]).clip(0))
    mass, y, a = rng.lognormal(size=(32, 5)), rng.normal(size=(32, 5)), cp.Variable((32, 5))
    penalty = graph.weight @ cp.abs(graph.incidence() @ a) @ LAM[:5]
    cp.Problem(cp.Minimize(cp.sum(cp.multiply(mass, (a - y) ** 2)) / 2 + penalty)).solve(
        cp.CLARABEL, tol_gap_rel=1e-11, tol_gap_abs=1e-11
    )
    for spread in (0, 0.5, 100):
        usage = rng.normal(0, spread, (5, graph.num_edges)).clip(-1, 1).astype(np.float32)
        found = diagonal_prox(mass, y, graph, LAM[:5], usage).check()
        np.testing.assert_allclose(found.coef[..., 0], a.value, atol=1e-6)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("shape", ["chain", "star", "complete", "knn"])
def test_a_drifting_problem_is_mended_to_the_general_solvers_groups(shape, ties, monkeypatch):
    monkeypatch.setattr(step, "TVSolver", fallback := Mock(wraps=TVSolver))
    rng = np.random.default_rng(1)
    nodes = 2100 if shape == "knn" else 30  # So many nodes are renumbered.
    pos = rng.uniform(size=(nodes, 2))
    edges = knn_edges(pos, 4) if shape == "knn" else getattr(topologies, shape)(nodes)
    graph = Graph.from_edge_index(edges, nodes)
    y, usage = pos[:, :1] + rng.normal(size=(nodes, len(LAM))), no_flow(graph, len(LAM))
    for size in (0, 1e-3, 0.1, 1):
        y = y + size * rng.normal(size=y.shape)
        mass, y = (np.ones_like(y), y.round()) if ties else (rng.lognormal(0, 2, y.shape), y)
        found, expected = diagonal_prox(mass, y, graph, LAM, usage), general(mass, y, graph, LAM)
        np.testing.assert_allclose(found.check().coef, expected, atol=1e-8)
        jumps = [graph.incidence() @ each[:, 1:, 0] for each in (found.coef, expected)]
        # Whole numbers put edges on the point of parting, where rounding decides.
        assert ((abs(jumps[0]) <= 1e-14 * ties) == (abs(jumps[1]) < 1e-11)).all()
    assert sum(len(call.args[0]) for call in fallback.call_args_list) <= 1  # of 24 columns


def test_flows_that_drown_the_data_go_to_the_general_solver():
    rng = np.random.default_rng(2)
    graph, y = Graph.from_edge_index(topologies.grid(4, 4), 16), rng.normal(size=(16, 2))
    usage = rng.uniform(-1, 1, (2, graph.num_edges)).astype(np.float32)
    found = diagonal_prox(np.ones_like(y), y, graph, np.array([1e30, 100.0]), usage).check()
    np.testing.assert_allclose(found.coef[..., 0], np.tile(y.mean(0), (16, 1)))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_values_that_are_not_finite_are_refused(bad):
    graph, y = Graph.from_edge_index(topologies.chain(3), 3), np.array([[0.0], [bad], [1.0]])
    with pytest.raises(InputError, match="node 1"):
        diagonal_prox(np.ones_like(y), y, graph, np.ones(1), no_flow(graph, 1))


def test_the_thread_count_does_not_change_a_bit(monkeypatch):
    graph = Graph.from_edge_index(topologies.grid(50, 50), 2500)
    y, results = np.random.default_rng(3).normal(size=(2500, len(LAM))), []
    for threads in "13":
        monkeypatch.setenv("TVLDS_THREADS", threads)
        usage = no_flow(graph, len(LAM))
        results.append(
            [diagonal_prox(np.ones_like(y), k * y, graph, LAM, usage).coef for k in (1, 2)]
        )
    np.testing.assert_array_equal(*results)

"""The methods that give the active-set method its start: the star's and the first-order guess."""

import numpy as np
import pytest
from oracles import clarabel_fit, tv_objective

from tvlds.graph import Graph, knn_edges, topologies
from tvlds.solver import TVSolver, row, star, tv

NODES = 40


def lagged(features, steps=12, seed=0):
    """Regressors and targets from slow series far from zero, which are ill-conditioned."""
    x = 20 + np.random.default_rng(seed).normal(size=(NODES, steps + features)).cumsum(axis=1)
    windows = np.lib.stride_tricks.sliding_window_view(x, features + 1, axis=1)
    return windows[..., :-1].copy(), windows[..., -1:].copy()


def assert_optimal(solution, z, y, graph, lam):
    best, _ = clarabel_fit(z, y, graph.edges, graph.weight, lam)
    reached = tv_objective(z.mT @ z, y.mT @ z, y**2, graph, lam, solution.check().coef)
    assert reached == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("steps", [2, 12])
def test_a_star_with_weights_gaps_and_a_free_coefficient(steps, monkeypatch):
    monkeypatch.setattr(star, "LEAST_LEAVES", 5)
    edges = (topologies.star(NODES - 1) + 7) % NODES  # The hub is node 7, and node 6 is isolated.
    weight = np.random.default_rng(0).uniform(0.5, 2, NODES - 2) * (np.arange(NODES - 2) != 3)
    graph = Graph.from_edge_index(edges, NODES, weight)
    z, y = lagged(4, steps)
    z[[7, 20]] = y[[7, 20]] = 0
    solver = TVSolver(z.mT @ z, y.mT @ z, graph)
    for lam in np.outer([0.05, 3.0, 1e-3], [1, 1, 0, 2]):
        assert_optimal(solver.solve(lam), z, y, graph, lam)


def test_a_star_needs_no_merging_or_splitting(monkeypatch):
    monkeypatch.setattr(star, "LEAST_LEAVES", 5)
    monkeypatch.setattr(row, "split_groups", None)
    graph, (z, y) = Graph.from_edge_index(topologies.star(NODES), NODES), lagged(4)
    assert_optimal(TVSolver(z.mT @ z, y.mT @ z, graph).solve(0.05), z, y, graph, 0.05)


def test_singular_stars_reach_the_general_methods_optimum(monkeypatch):
    """Undamped Newton steps run away on some of these, to where any residual looks small."""
    ran_away, dropped = row._ran_away, []
    monkeypatch.setattr(row, "_ran_away", lambda *at: dropped.append(ran_away(*at)) or dropped[-1])
    graph = Graph.from_edge_index(topologies.star(6), 6)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        z = (300 + rng.normal(size=(6, 1, 7))) * 10 ** rng.uniform(-4, 4, 7)
        y, lam = rng.normal(size=(6, 1, 1)), 10 ** rng.uniform(-4, 0)
        reached = []
        for least in (np.inf, 5):
            monkeypatch.setattr(star, "LEAST_LEAVES", least)
            coef = TVSolver(z.mT @ z, y.mT @ z, graph).solve(lam).check().coef
            reached.append(np.square(y - z @ coef.mT).mean() / 2 + lam * abs(coef - coef[0]).sum())
        assert reached[1] == pytest.approx(reached[0], rel=1e-5, abs=1e-7)
    assert any(dropped)


@pytest.mark.parametrize(("features", "unit"), [(2, 1.0), (5, 1e-25), (9, 1e25)])
def test_the_guess_saves_rounds_and_keeps_the_optimum(features, unit, monkeypatch):
    rng = np.random.default_rng(1)
    edges = knn_edges(rng.random((NODES - 1, 2)), 4)  # The last node is isolated.
    graph = Graph.from_edge_index(edges, NODES, rng.uniform(0.5, 2, edges.shape[1]))
    z, y = lagged(features)
    z[5] = y[5] = 0
    solutions = []
    for least in (np.inf, 0):
        monkeypatch.setattr(tv, "LEAST_SIZE", least)
        solver = TVSolver(unit**2 * z.mT @ z, unit**2 * y.mT @ z, graph)
        solutions.append(solver.solve(0.03 * unit**2))
    plain, guessed = solutions
    assert_optimal(guessed, z, y, graph, 0.03)
    assert guessed.iterations < plain.iterations

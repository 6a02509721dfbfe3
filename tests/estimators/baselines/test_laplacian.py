import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from tvlds.estimators.baselines import LaplacianSolver, preconditioners
from tvlds.graph import Graph, topologies


def dense_solution(gram, cross, graph, lam):
    nodes, dim, features = cross.shape
    coupling = 2 * nodes * lam * np.kron(graph.laplacian().toarray(), np.eye(features))
    solved = np.linalg.solve(block_diag(*gram) + coupling, cross.mT.reshape(-1, dim))
    return solved.reshape(nodes, features, dim).mT


@pytest.fixture(params=["band", "multigrid"])
def route(request, monkeypatch):
    """Send small problems down the road that large ones take."""
    if request.param == "multigrid":
        monkeypatch.setattr(preconditioners, "_NARROW_BAND", 0)
        monkeypatch.setattr(preconditioners, "_CHEAP_BAND", 0)


def test_matches_clarabel(problem, lam, clarabel, route):
    (first, second), root = problem.graph.edges, np.sqrt(problem.graph.weight)
    optimum, coef = clarabel(
        problem, lam, lambda a: cp.sum_squares(cp.multiply(root, a[first] - a[second]))
    )
    solver = LaplacianSolver(*problem.arguments)
    solution = solver.solve(lam)
    assert solution.converged and solution.kkt < 1e-10
    objective = problem.loss(solution.coef) + solver.penalty(solution.coef, lam)
    assert objective == pytest.approx(optimum, rel=1e-7, abs=1e-10)
    assert_allclose(problem.z @ solution.coef.mT, problem.z @ coef.mT, atol=1e-4)


@pytest.mark.parametrize("lam", [1e-300, 1e-14, 1e14, 1e300])
def test_extreme_lam_gives_the_limits(make_problem, lam, route):
    gram, cross, graph = make_problem().arguments
    solution = LaplacianSolver(gram, cross, graph).solve(lam)
    if lam > 1:
        gram, cross = gram.sum(0), cross.sum(0)
    assert solution.converged
    assert_allclose(solution.coef - cross @ np.linalg.inv(gram), 0, atol=1e-10)


@pytest.mark.parametrize("lam", [1e-20, 1.0, 1e6])
def test_nodes_without_data_interpolate_at_any_lam(make_problem, lam, route):
    gram, cross, _ = make_problem().arguments
    gram[1:-1], cross[1:-1] = 0, 0
    chain = Graph.from_edge_index(topologies.chain(12), 12)
    coef = LaplacianSolver(gram, cross, chain).solve(lam).coef
    assert np.abs(coef[0] - coef[-1]).max() > 1e-9
    assert_allclose(coef, np.linspace(coef[0], coef[-1], 12), atol=1e-11)


@pytest.mark.parametrize("unit", [[1e-60] * 3, [1e60] * 3, [1e-9, 1, 1e9]])
def test_units_of_the_features_do_not_matter(problem, unit, route):
    gram, cross, graph = problem.arguments
    unit = np.array(unit)
    expected = LaplacianSolver(gram, cross, graph).solve(0.1).coef
    scaled = LaplacianSolver(gram * np.outer(unit, unit), cross * unit, graph).solve(0.1 * unit**2)
    assert scaled.converged
    assert_allclose(scaled.coef * unit, expected, atol=1e-7)


def test_falls_back_on_a_sparse_factor_when_iterating_is_slow(make_problem, monkeypatch):
    monkeypatch.setattr(preconditioners, "_NARROW_BAND", 0)
    monkeypatch.setattr(preconditioners, "_CHEAP_BAND", 0)
    arguments = make_problem(nodes=100, edges=topologies.grid(10, 10)).arguments
    solution = LaplacianSolver(*arguments, max_iter=5).solve(10.0)
    assert solution.converged and solution.iterations > 5
    assert_allclose(solution.coef, dense_solution(*arguments, 10.0), atol=1e-10)


def test_multigrid_needs_few_iterations_on_a_stiff_grid(make_problem):
    problem = make_problem(nodes=10_000, dim=1, edges=topologies.grid(100, 100))
    solution = LaplacianSolver(*problem.arguments).solve(10.0)
    assert solution.converged and 2 < solution.iterations <= 100


def test_says_when_it_has_not_converged(make_problem, monkeypatch):
    monkeypatch.setattr(preconditioners, "_RIDGE", 1.0)  # spoils the factors
    solution = LaplacianSolver(*make_problem().arguments, max_iter=1).solve(0.1)
    assert not solution.converged and solution.kkt > 1e-3


@pytest.mark.parametrize("topology", ["chain", "star", "expander"])
def test_large_graphs_need_little_memory(make_problem, topology):
    nodes = 20_000
    if topology == "expander":
        edges = np.random.default_rng(0).integers(nodes, size=(2, 4 * nodes))
    else:
        edges = getattr(topologies, topology)(nodes)
    gram, cross, graph = make_problem(nodes=nodes, dim=1, features=2, edges=edges).arguments
    tracemalloc.start()
    solution = LaplacianSolver(gram, cross, graph).solve(1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < nodes**2 / 4  # a thirtieth of one dense matrix
    pull = 2 * nodes * 1e-3 * graph.laplacian() @ solution.coef[:, 0]
    assert solution.converged
    assert_allclose((cross - solution.coef @ gram)[:, 0], pull, atol=1e-6)


@pytest.mark.parametrize(
    "edges",
    [
        topologies.chain(100),
        topologies.grid(10, 10),
        topologies.star(100),
        topologies.complete(100),
    ],
    ids=["chain", "grid", "star", "complete"],
)
def test_lam_range_runs_from_pooled_to_separate(make_problem, edges):
    solver = LaplacianSolver(*make_problem(nodes=100, edges=edges).arguments)
    high, low = solver.lam_range()
    separate = solver.solve(0.0).coef
    spread = separate.std(0).mean()
    assert 1e-5 < solver.solve(high).coef.std(0).mean() / spread < 1e-2
    assert 1e-4 < np.abs(solver.solve(low).coef - separate).mean() / spread < 5e-2

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tvlds.estimators.baselines import GroupLassoSolver
from tvlds.graph import topologies


def test_matches_clarabel(problem, lam, clarabel):
    optimum, coef = clarabel(problem, lam, cp.norm2)
    solver = GroupLassoSolver(*problem.arguments)
    solution = solver.solve(lam)
    assert solution.converged
    objective = problem.loss(solution.coef) + solver.penalty(solution.coef, lam)
    assert objective == pytest.approx(optimum, rel=1e-6, abs=1e-8)
    assert objective <= optimum + 1e-12
    assert_allclose(problem.z @ solution.coef.mT, problem.z @ coef.mT, atol=5e-3)


def test_orthonormal_design_is_block_soft_thresholding(make_problem):
    _, cross, graph = make_problem().arguments
    norms = np.linalg.norm(cross, axis=0)
    threshold = np.median(norms)
    coef = GroupLassoSolver(np.tile(np.eye(3), (12, 1, 1)), cross, graph).solve(threshold / 12).coef
    assert_allclose(coef, cross * np.maximum(1 - threshold / norms, 0), rtol=1e-9)
    assert (coef[:, norms < threshold] == 0).all()


def test_lam_range_starts_where_the_first_group_enters(problem):
    solver = GroupLassoSolver(*problem.arguments)
    high, low = solver.lam_range()
    assert not solver.solve(high).coef.any()
    assert solver.solve(0.999 * high).coef.any()
    nothing, best = problem.loss(0 * problem.arguments[1]), problem.loss(solver.solve(0).coef)
    assert problem.loss(solver.solve(low).coef) - best < 1e-3 * (nothing - best)


@pytest.mark.parametrize("lam", [1e-300, 1e-16, 1e-9, 1e300])
def test_extreme_lam_gives_the_limits(problem, lam):
    solver = GroupLassoSolver(*problem.arguments)
    solution = solver.solve(lam)
    limit = solver.solve(0).coef * (lam < 1)
    assert solution.converged
    assert problem.loss(solution.coef) == pytest.approx(problem.loss(limit), abs=1e-9)


@pytest.mark.parametrize("unit", [[1e-60] * 3, [1e60] * 3, [1e-9, 1, 1e9]])
def test_units_of_the_features_do_not_matter(problem, unit):
    gram, cross, graph = problem.arguments
    unit = np.array(unit)
    expected = GroupLassoSolver(gram, cross, graph).solve(0.1).coef
    scaled = GroupLassoSolver(gram * np.outer(unit, unit), cross * unit, graph).solve(0.1 * unit)
    assert scaled.converged
    assert_allclose(scaled.coef * unit, expected, atol=1e-6)


def test_warm_starts_in_any_order_agree_with_cold_ones(problem):
    solver = GroupLassoSolver(*problem.arguments)
    for lam in np.random.default_rng(0).permutation(np.geomspace(*solver.lam_range(), 12)):
        warm, cold = solver.solve(lam), GroupLassoSolver(*problem.arguments).solve(lam)
        assert warm.converged and cold.converged
        assert_allclose(warm.coef, cold.coef, atol=1e-5)


def test_says_when_it_has_not_converged(make_problem):
    solution = GroupLassoSolver(*make_problem("uncentred").arguments, max_iter=1).solve(0.1)
    assert not solution.converged and solution.kkt > 1e-6


def test_a_large_graph_meets_the_optimality_conditions(make_problem):
    nodes, lam = 50_000, 0.005
    gram, cross, graph = make_problem(nodes=nodes, edges=topologies.chain(nodes)).arguments
    coef = GroupLassoSolver(gram, cross, graph).solve(lam).coef
    direction = coef / np.linalg.norm(coef, axis=0)
    assert_allclose(cross - coef @ gram, nodes * lam * direction, atol=1e-7)

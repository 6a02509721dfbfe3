import numpy as np
import pytest
from numpy.testing import assert_allclose

from tvlds.errors import InputError
from tvlds.estimators.baselines import GroupLassoSolver, LaplacianSolver
from tvlds.graph import Graph

pytestmark = pytest.mark.parametrize("solver", [LaplacianSolver, GroupLassoSolver])


@pytest.mark.parametrize(
    ("lam", "message"),
    [(-1, "not negative"), (np.nan, "finite"), (np.inf, "finite"), ([1, 2], "broadcast")],
)
def test_bad_lam_is_refused(solver, make_problem, lam, message):
    with pytest.raises(InputError, match=message):
        solver(*make_problem().arguments).solve(lam)


def test_bad_statistics_are_refused(solver, make_problem):
    gram, cross, graph = make_problem().arguments
    with pytest.raises(InputError, match="must have shape"):
        solver(gram[1:], cross[1:], graph)
    with pytest.raises(InputError, match="not finite"):
        solver(gram * np.nan, cross, graph)


def test_no_data_at_all_gives_zeros(solver, make_problem):
    gram, cross, graph = make_problem().arguments
    empty = solver(0 * gram, 0 * cross, graph)
    solution = empty.solve([1.0, 0, 2])
    assert solution.converged and not solution.coef.any()
    assert empty.lam_range() == (0, 0)


def test_a_single_node_without_edges(solver, make_problem):
    gram, cross, _ = make_problem().arguments
    solution = solver(gram[:1], cross[:1], Graph.from_edge_index([], 1)).solve(1e-12)
    assert solution.converged
    assert_allclose(solution.coef, cross[:1] @ np.linalg.inv(gram[0]), atol=1e-8)


def test_lam_range_is_that_of_the_multiplier(solver, make_problem):
    instance = solver(*make_problem().arguments)
    scale = np.array([1.0, 0, 5])
    assert_allclose(instance.lam_range(4 * scale), np.divide(instance.lam_range(scale), 4))
    assert instance.lam_range(0.0) == (0, 0)

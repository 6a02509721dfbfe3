import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tvlds
from tvlds.estimators.baselines import SOLVERS


def test_ols_is_least_squares_at_each_node(problem):
    solution = SOLVERS["ols"](*problem.arguments).solve(3.0)
    expected = (np.linalg.pinv(problem.z, rcond=1e-10) @ problem.y).mT
    assert solution.converged
    assert_allclose(solution.coef, expected, atol=1e-8)


def test_pooled_is_least_squares_on_all_transitions(problem):
    solution = SOLVERS["pooled"](*problem.arguments).solve(3.0)
    expected = np.linalg.lstsq(problem.z.reshape(-1, 3), problem.y.reshape(-1, 2), rcond=1e-10)[0].T
    assert solution.converged
    assert_allclose(solution.coef, np.broadcast_to(expected, (12, 2, 3)), atol=1e-8)


def test_persistence_repeats_the_last_state_whatever_the_lags():
    data = tvlds.simulate("path", 5, 12)
    fit = tvlds.fit(data.x, data.edge_index, 0.0, lags=2, bias=True, penalty="persistence")
    assert_array_equal(fit.model(data.x).detach(), data.x[:, 1:])


@pytest.mark.parametrize("penalty", SOLVERS)
def test_every_baseline_has_a_path(penalty):
    data = tvlds.simulate("grid", 16, 30)
    path = tvlds.fit_path(data.x[:, :20], data.edge_index, penalty=penalty, num_lams=8)
    assert len(path.lams) == (8 if penalty in ("laplacian", "group_lasso") else 1)
    assert path.select(data.x[:, 20:]).converged

import numpy as np
import pytest

import tvlds
from tvlds.design.moments import series_moments
from tvlds.errors import InputError
from tvlds.studies.selection import select
from tvlds.studies.synthetic import draw_trial


@pytest.fixture(scope="module")
def trial():
    return draw_trial("grid", 16, train=20, val=10)


@pytest.mark.parametrize("method", ["tv", "laplacian", "group_lasso"])
def test_every_penalty_is_tuned_as_well_as_by_a_path_of_200(trial, method):
    val = series_moments(trial.val)
    estimate = select(method, series_moments(trial.train), val, trial.graph)
    dense = tvlds.fit_path(trial.train, trial.graph, penalty=method, num_lams=200).select(trial.val)
    assert val.mse(estimate.coef) == pytest.approx(val.mse(dense.A.detach()), rel=1e-4)
    refit = tvlds.fit(trial.train, trial.graph, estimate.lam, penalty=method)
    np.testing.assert_allclose(estimate.coef, refit.A.detach(), atol=1e-5)


def test_any_error_can_steer_the_choice(trial):
    train = series_moments(trial.train)
    target = tvlds.fit(trial.train, trial.graph, 0.37, penalty="laplacian").A.detach().numpy()
    estimate = select("laplacian", train, lambda coef: np.abs(coef - target).sum(), trial.graph)
    assert 1 / 1.1 < estimate.lam / 0.37 < 1.1


def test_nothing_is_chosen_without_validation_data(trial):
    train = series_moments(trial.train)
    with pytest.raises(InputError, match="no complete transition"):
        select("laplacian", train, series_moments(trial.val * np.nan), trial.graph)
    with pytest.raises(InputError, match="finite validation error"):
        select("pooled", train, lambda coef: np.nan, trial.graph)

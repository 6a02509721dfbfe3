import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tvlds import simulate
from tvlds.errors import InputError
from tvlds.simulation.series import UnstableSystemWarning
from tvlds.studies.synthetic import draw_trial, errors


def test_periods_and_buffers_are_counted_in_transitions():
    trial = draw_trial("erdos_renyi:0.4", 9, train=10, seed=3)
    data = simulate("erdos_renyi", 9, 10 + 100 + 4 + 100 + 8 + 1, edge_probability=0.4, seed=3)
    assert_array_equal(trial.train, data.x[:, :11])
    assert_array_equal(trial.val, data.x[:, 110:115])
    assert_array_equal(trial.test, data.x[:, 214:])
    assert 2 * trial.graph.num_edges == data.num_edges


def test_errors_follow_the_papers_formulas():
    options = {"graph": "path", "num_nodes": 6, "seed": 1}
    trial, (row,) = draw_trial(**options), errors(["ols"], **options)
    parameter = prediction = 0
    for train, test, truth in zip(trial.train.numpy(), trial.test.numpy(), trial.A, strict=True):
        A = np.linalg.lstsq(train[:-1], train[1:])[0].T
        parameter += np.linalg.norm(A - truth) ** 2 / 6
        prediction += np.linalg.norm(A @ test[:-1].T - test[1:].T) ** 2 / (6 * 8)
    assert row["parameter_mse"] == pytest.approx(parameter)
    assert row["prediction_mse"] == pytest.approx(prediction)


def test_tv_beats_both_extremes_on_a_piecewise_path():
    error = {row["method"]: row["parameter_mse"] for row in errors(graph="path", train=32)}
    assert error["tv"] < 0.5 * min(error["ols"], error["pooled"], error["group_lasso"])


def test_an_unstable_cell_says_so():
    with pytest.warns(UnstableSystemWarning):
        (row,) = errors("pooled", graph="path", num_nodes=6, jump=1.02)
    assert row["spectral_radius"] == pytest.approx(1.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"graph": "grid:3"}, "Cannot read the graph"),
        ({"graph": "knn:many"}, "Cannot read the graph"),
        ({"jmup": 0.1}, "no setting jmup"),
        ({"train": 0}, "train"),
        ({"methods": ["ridge"]}, "ridge"),
        ({"resolution": 1}, "must exceed 1"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        errors(**options)

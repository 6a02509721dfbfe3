import subprocess
import sys

import numpy as np
import pytest
import torch

import tvlds
from tvlds.estimators.path import has_turned
from tvlds.graph import topologies

EDGES = topologies.grid(3, 4)


@pytest.fixture
def x():
    return np.random.default_rng(0).normal(size=(12, 20, 2))


def test_no_penalty_is_least_squares_of_minimum_norm(x):
    x[3, 2:] = np.nan
    fit = tvlds.fit(x, EDGES, 0)
    for node in range(12):
        steps = 1 if node == 3 else 19
        expected = np.linalg.lstsq(x[node, :steps], x[node, 1 : steps + 1])[0].T
        np.testing.assert_allclose(fit.A[node], expected, atol=1e-10)


def test_a_large_penalty_is_the_pooled_fit(x):
    fit = tvlds.fit(x, EDGES, 1e9)
    expected = np.linalg.lstsq(x[:, :-1].reshape(-1, 2), x[:, 1:].reshape(-1, 2))[0].T
    assert (fit.A[0] == fit.A).all()
    np.testing.assert_allclose(fit.A[0], expected, atol=1e-9)


def test_trajectories_lags_inputs_and_bias_match_the_model():
    rng = np.random.default_rng(1)
    x, inputs = (
        torch.tensor(rng.normal(size=(2, 3, 12, 300, 2))),
        rng.normal(size=(2, 3, 12, 300, 1)),
    )
    x[rng.random(x.shape) < 0.02] = torch.nan
    fit = tvlds.fit(x, EDGES, 0, lags=2, bias=True, inputs=inputs)
    loss = fit.model.loss(x, inputs)
    assert loss.item() == pytest.approx(fit.objective, rel=1e-10)
    assert all(
        g.abs().max() < 1e-8 for g in torch.autograd.grad(loss, list(fit.model.parameters()))
    )


def test_results_keep_the_dtype(x):
    assert tvlds.fit(torch.tensor(x).float(), EDGES, 0.1).A.dtype == torch.float32
    assert tvlds.fit_path(x[:, ::-1], EDGES, [0.1]).A.dtype == torch.float64


def test_the_default_path_runs_from_fused_to_nearly_separate(x):
    path = tvlds.fit_path(x, EDGES, num_lams=200)
    assert path.A.shape == (200, 12, 2, 2) and (path.lams.diff() < 0).all()
    fused = (path.A[:, EDGES[0]] == path.A[:, EDGES[1]]).double().mean((1, 2, 3))
    assert fused[0] == 1 and fused[1] < 1 and fused[-1] < 0.15
    assert path.kkt.max() <= 1e-10


def test_select_takes_the_lowest_validation_error():
    data = tvlds.simulate("grid", 36, 60)
    train, val = data.x[:, :20], data.x[:, 20:]
    path = tvlds.fit_path(train, data.edge_index, lams=[0.001, 10, 0.05])
    assert path.lams.tolist() == [10, 0.05, 0.001]
    errors = torch.stack([(val[:, 1:] - val[:, :-1] @ A.mT).square().mean() for A in path.A])
    torch.testing.assert_close(path.validation_errors(val), errors)
    assert path.select(val).lam == path.lams[errors.argmin()] == 0.05
    with pytest.raises(ValueError, match="x_val gives"):
        path.select(val[:5])


def test_an_unconverged_fit_raises_or_warns(x):
    with pytest.raises(tvlds.ConvergenceError, match="Raise max_iter"):
        tvlds.fit(x, EDGES, 0.05, max_iter=1)
    with pytest.warns(tvlds.ConvergenceWarning):
        fit = tvlds.fit(x, EDGES, 0.05, max_iter=1, on_failure="warn")
    assert not fit.converged and fit.kkt > 1e-10


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": np.ones((12, 20))}, r"pass x\[..., None\]"),
        ({"x": np.ones((11, 20, 2))}, "names node 11"),
        ({"x": np.full((12, 20, 2), np.nan)}, "no complete transition"),
        ({"x": np.full((12, 20, 2), 1e200)}, "overflow"),
        ({"x": "text"}, "array of numbers"),
        ({"lam": -1}, "not negative"),
        ({"lam": np.nan}, "finite"),
        ({"lam": np.ones(3)}, r"broadcast to \[2, 2\]"),
        ({"lags": 20}, "lags=20 needs at least 21"),
        ({"lags": 0}, "at least 1"),
        ({"penalty": "ridge"}, "'laplacian'"),
        ({"inputs": np.ones((12, 19, 1))}, "inputs has shape"),
    ],
)
def test_bad_arguments(x, change, message):
    with pytest.raises(ValueError, match=message):
        tvlds.fit(**{"x": x, "edge_index": EDGES, "lam": 0.1, **change})


@pytest.mark.parametrize("time", [0, 7, 19])
def test_an_infinity_is_named(x, time):
    x[4, time, 1] = -np.inf
    with pytest.raises(ValueError, match=f"node 4, time {time}, variable 1"):
        tvlds.fit(x, EDGES, 0.1, lags=2)


def test_validation_error_has_turned_only_after_a_clear_rise():
    assert has_turned([1.2, 1.0, 1.01, 1.02, 1.03])
    assert not has_turned([1.2, 1.0, 1.0001, 1.0002, 1.0003])
    assert not has_turned([1.2, 1.0, 1.05, 1.04, 1.06])


def test_fitting_loads_no_heavy_library():
    code = (
        "import sys, numpy, tvlds; tvlds.fit(numpy.ones((2, 3, 1)), [[0], [1]], 1.0); "
        "print([m for m in ('lightning', 'hydra', 'matplotlib', 'pandas') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"

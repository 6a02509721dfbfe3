import json

import numpy as np
import pytest
import torch

import tvlds
from tvlds.design.moments import series_moments
from tvlds.errors import ConvergenceError, ConvergenceWarning, InputError
from tvlds.estimators.tuning import refit
from tvlds.graph import Graph, topologies
from tvlds.studies.selection import select
from tvlds.studies.synthetic import draw_trial

NODES = 16
GRID = topologies.grid(4, 4)
SIDE = np.where(np.arange(NODES) < 8, 1.0, -1.0)


def autoregression(*slopes, steps=60, level=0.0, seed=0):
    """One variable per node; each slope, and the level, is a number or one per node."""
    x = np.random.default_rng(seed).normal(size=(NODES, steps + 30))
    for step in range(len(slopes), x.shape[1]):
        x[:, step] += sum(slope * x[:, step - 1 - lag] for lag, slope in enumerate(slopes))
    return (x[:, 30:] + np.reshape(level, (-1, 1)))[..., None]


def coefficients(fit):
    return fit.model.coefficients().detach().numpy()


@pytest.mark.parametrize("graph, signal", [("path", "piecewise"), ("grid", "smooth")])
def test_beats_the_papers_estimator(graph, signal):
    errors = []
    for seed in range(3):
        trial = draw_trial(graph, 64, 32, signal=signal, seed=seed)
        tv = select("tv", series_moments(trial.train), series_moments(trial.val), trial.graph)
        fit = tvlds.tune(trial.train, trial.graph, trial.val)
        errors.append([trial.parameter_mse(each) for each in (coefficients(fit), tv.coef)])
    tuned, paper = np.mean(errors, axis=0)
    assert tuned < 0.75 * paper


def test_pools_what_is_constant_and_keeps_a_jump_whole():
    data = tvlds.simulate("path", 30, 400, seed=0)
    fit = tvlds.tune(data.x, data.edge_index)
    assert (fit.model.lags, fit.model.b, fit.converged) == (1, None, True)
    assert (fit.A[:, 1] == fit.A[0, 1]).all()
    assert (fit.A - data.A).abs().max() < 0.06


def test_finds_the_lags_and_folds_the_levels_into_the_bias():
    level = 50 + 5 * np.random.default_rng(1).normal(size=NODES)
    fit = tvlds.tune(autoregression(1.1, -0.5, steps=400, level=level), GRID)
    slopes = fit.A[:, 0].numpy()
    np.testing.assert_allclose(slopes[:, :2] - [1.1, -0.5], 0, atol=0.05)
    np.testing.assert_allclose(coefficients(fit)[:, 0, -1] / (1 - slopes.sum(1)), level, atol=0.5)


def test_finds_a_lag_whose_signs_cancel_over_the_network():
    fit = tvlds.tune(autoregression(0.2, 0.3 * SIDE, steps=300), GRID)
    np.testing.assert_allclose(fit.A[:, 0, 1], 0.3 * SIDE, atol=0.1)


def test_differences_between_nodes_are_not_taken_for_memory():
    assert tvlds.tune(autoregression(0.8 * SIDE, steps=500), GRID).model.lags == 1


@pytest.mark.parametrize(
    "lags, bias", [(1, False), (1, True), (5, False), (3, None), (None, False)]
)
def test_given_choices_are_kept(lags, bias):
    model = tvlds.tune(autoregression(0.5, 0.3, level=9), GRID, lags=lags, bias=bias).model
    assert model.lags == lags or (lags is None and model.lags > 1)
    assert (model.b is not None) == (bias is not False)


@pytest.mark.parametrize("level", [0, 7])
def test_the_settings_reproduce_the_fit(level):
    x, x_val = (autoregression(0.5 * SIDE, level=level, seed=seed) for seed in (0, 1))
    fit = tvlds.tune(x, GRID, x_val)
    assert (fit.model.b is not None) == bool(level)
    moments = series_moments(np.stack([x, x_val]), fit.model.lags, bool(level))
    again = refit(json.loads(json.dumps(fit.settings)), moments, fit.model.graph)
    np.testing.assert_allclose(again, coefficients(fit), atol=1e-5)
    assert fit.objective == pytest.approx((fit.model.loss(x) + fit.model.loss(x_val)).item())


def test_settings_of_version_1_still_mean_the_same():
    x, graph = autoregression(0.5 * SIDE), Graph.from_edge_index(GRID, NODES)
    x[1:] = x[0]  # Equal nodes have equal weights and no deviations.
    pooled = {"level": "zero", "lags": 1, "weight": 0.75}
    persistence = {"level": "last", "lags": 1, "weight": 0.25}
    smoother = {"kind": "reweighted", "lam": 2.0, "width": 0.1, "weight": 1.0}
    row = {"shared": [pooled, persistence], "varying": [{"feature": 0, "smoothers": [smoother]}]}
    settings = {"version": 1, "lags": 1, "bias": False, "rows": [row]}
    slope = (x[:, 1:] * x[:, :-1]).sum() / (x[:, :-1] ** 2).sum()
    np.testing.assert_allclose(refit(settings, series_moments(x), graph), 0.75 * slope + 0.25)
    with pytest.raises(InputError, match="version 2"):
        refit(settings | {"version": 2}, series_moments(x), graph)
    with pytest.raises(InputError, match="damaged"):
        refit(settings | {"rows": [{"shared": []}]}, series_moments(x), graph)
    with pytest.raises(InputError, match="lags=1 and bias=False"):
        refit(settings, series_moments(x, bias=True), graph)


def test_is_deterministic_and_leaves_its_input_alone():
    x = torch.from_numpy(autoregression(0.5 * SIDE, level=3)).float()
    before = x.clone()
    first, second = tvlds.tune(x, GRID), tvlds.tune(x, GRID)
    assert first.A.dtype == torch.float32 and first.settings == second.settings
    assert torch.equal(first.A, second.A) and torch.equal(x, before)


@pytest.mark.parametrize("scale", [(1e-6, 1e-6), (1e6, 1e6), (1e-6, 1e6)])
def test_units_do_not_matter(scale):
    x = np.concatenate([autoregression(0.5 * SIDE, level=4), autoregression(0.3, seed=1)], axis=-1)
    expected = tvlds.tune(x, GRID).model(x).detach()
    fit = tvlds.tune(x * scale, GRID, edge_weight=np.full(GRID.shape[1], scale[0]))
    np.testing.assert_allclose(
        fit.model(x * scale).detach() / torch.tensor(scale), expected, atol=1e-3
    )


def test_gaps_and_a_node_without_data():
    x = autoregression(0.6 * SIDE, steps=200)
    x[np.random.default_rng(0).random(x.shape) < 0.2] = np.nan
    x[[0, 15]] = np.nan
    np.testing.assert_allclose(tvlds.tune(x, GRID).A[:, 0, 0], 0.6 * SIDE, atol=0.15)


def test_many_trajectories_of_one_step():
    first = np.random.default_rng(0).normal(size=(2, 100, NODES, 1, 1))
    x = np.concatenate([first[0], 0.6 * SIDE[:, None, None] * first[0] + first[1]], axis=-2)
    np.testing.assert_allclose(tvlds.tune(x, GRID).A[:, 0, 0], 0.6 * SIDE, atol=0.15)


def test_a_single_transition_is_cross_validated_over_nodes():
    rng, truth = np.random.default_rng(0), np.repeat([0.8, -0.8], 100)
    x = rng.normal(size=(200, 2, 1))
    x[:, 1, 0] = truth * x[:, 0, 0] + 0.3 * x[:, 1, 0]
    assert np.square(tvlds.tune(x, topologies.chain(200)).A[:, 0, 0].numpy() - truth).mean() < 0.05


@pytest.mark.parametrize("edges", [np.zeros((2, 0), int), topologies.chain(8)])
def test_isolated_nodes_are_shrunk_but_keep_their_own_dynamics(edges):
    fit = tvlds.tune(autoregression(0.6 * SIDE, steps=300), edges)
    np.testing.assert_allclose(fit.A[:, 0, 0], 0.6 * SIDE, atol=0.15)
    x = autoregression(0.5, steps=10)
    assert (tvlds.tune(x, edges).A[:, 0, 0] - 0.5).abs().max() < 0.2


NOISE = autoregression(0.5 * SIDE)


@pytest.mark.parametrize(
    "x",
    [
        np.zeros((NODES, 20, 2)),
        np.full((NODES, 20, 1), 3.0),
        np.arange(1.0, NODES + 1)[:, None, None] * np.ones((NODES, 20, 1)),
        ((0.8 + 0.1 * SIDE)[:, None] ** np.arange(20))[..., None],
        np.tile(np.sin(np.arange(80.0))[:, None], (NODES, 1, 1)),
    ],
    ids=["zeros", "constant", "constants", "decay", "sine"],
)
def test_noiseless_series_are_predicted(x):
    fit = tvlds.tune(x, GRID)
    predicted = fit.model(x).detach()[:, :-1]
    np.testing.assert_allclose(predicted, x[:, fit.model.lags :], atol=5e-3)


@pytest.mark.parametrize(
    "extra", [NOISE, 0 * NOISE, 0 * NOISE + 2], ids=["copy", "zero", "constant"]
)
def test_a_redundant_variable_does_no_harm(extra):
    x = np.concatenate([NOISE, extra], axis=-1)
    predicted = tvlds.tune(x, GRID).model(x).detach().numpy()[:, -20:, 0]
    assert np.square(predicted - 0.5 * SIDE[:, None] * NOISE[:, -20:, 0]).mean() < 0.03


@pytest.mark.parametrize("shape", [(1, 2, 1), (1, 50, 2), (2, 3, 1), (3, 2, 5), (2, 4, 3)])
def test_tiny_problems_have_a_finite_answer(shape):
    x = np.random.default_rng(0).normal(size=shape)
    fit = tvlds.tune(x, topologies.chain(shape[0]))
    assert fit.converged and np.isfinite(coefficients(fit)).all()


def test_a_solve_that_stops_early_is_reported():
    with pytest.raises(ConvergenceError, match="max_iter"):
        tvlds.tune(NOISE, GRID, max_iter=1)
    with pytest.warns(ConvergenceWarning):
        fit = tvlds.tune(NOISE, GRID, max_iter=1, on_failure="warn")
    assert not fit.converged and fit.kkt > 1e-6


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"x": NOISE[..., 0]}, "shape"),
        ({"x": NOISE[:, :1]}, "1 time steps"),
        ({"x": NOISE * np.nan}, "no complete transition"),
        ({"x": NOISE * 1e200}, "overflow"),
        ({"x": series_moments(NOISE)}, "series themselves"),
        ({"x_val": NOISE[:3]}, "same nodes"),
        ({"x_val": NOISE * np.inf}, "x_val is infinite"),
        ({"edge_index": GRID + 1}, "subtract 1"),
        ({"lags": 0}, "lags is 0"),
        ({"lags": 60}, "needs at least 61"),
        ({"bias": "auto"}, "bias is 'auto'"),
        ({"max_iter": 0}, "max_iter is 0"),
        ({"on_failure": "ignore"}, "on_failure"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        tvlds.tune(**{"x": NOISE, "edge_index": GRID, **arguments})


def test_forecasts_german_pm10_better_than_the_papers_estimator(shared_data):
    files = shared_data / "germany_pm10_1998_2009.csv", shared_data / "germany_pm10_stations.csv"
    data = tvlds.read_table(*files, start="2003-01-01", end="2003-12-31")
    train, val, test = data.x.clamp(min=1).log().tensor_split([200, 230], dim=1)
    tv = tvlds.fit_path(train, data.edge_index, lags=2, num_lams=15).select(val)
    fits = tvlds.tune(train, data.edge_index, val), tv
    errors = torch.stack([fit.model(test)[:, -101:-1] - test[:, -100:] for fit in fits])
    tuned, paper = errors[:, ~errors.isnan().any(0)].square().mean(1)
    assert tuned < 0.95 * paper

import cvxpy as cp
import numpy as np
import pytest
import torch

from tvlds.design.moments import series_moments
from tvlds.estimators.tuning import shared
from tvlds.estimators.tuning.diffusion import Diffusion
from tvlds.estimators.tuning.folds import BLOCKS, Folds
from tvlds.estimators.tuning.mixture import posterior_means
from tvlds.estimators.tuning.regression import MOST_WEIGHT, Regression, noise_weights
from tvlds.estimators.tuning.shared import Pooled
from tvlds.estimators.tuning.smoothers import Smoother, Smoothing
from tvlds.graph import Graph, topologies


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def equal_weights(monkeypatch):
    monkeypatch.setattr(
        "tvlds.estimators.tuning.regression.noise_weights", lambda m: np.ones(len(m.count))
    )


@pytest.mark.parametrize(
    "edges",
    [topologies.chain(20), topologies.grid(4, 5), topologies.star(20), topologies.complete(20)],
)
def test_diffusion_solves_its_systems(edges, rng, monkeypatch):
    monkeypatch.setattr("tvlds.estimators.tuning.diffusion.BATCH_ENTRIES", 60)
    monkeypatch.setattr("tvlds.estimators.tuning.diffusion.LEAST_BATCH", 1)
    graph = Graph.from_edge_index(edges, 20, rng.uniform(0.1, 2, edges.shape[1]))
    g = rng.random((4, 20)) * (rng.random((4, 20)) > 0.3)
    c, lam = g * rng.normal(size=g.shape), np.array([1e-2, 1, 10, 1e4])
    fields, residual, _ = Diffusion(graph, 100).solve(g, c, lam)
    matrices = g[..., None] * np.eye(20) + lam[:, None, None] * graph.laplacian().toarray()
    np.testing.assert_allclose(fields, np.linalg.solve(matrices, c[..., None])[..., 0], atol=1e-4)
    assert residual <= 1e-6


def test_diffusion_takes_one_step_on_a_shuffled_tree(rng):
    edges = rng.permutation(200)[np.stack([np.arange(1, 200), rng.integers(np.arange(1, 200))])]
    diffusion = Diffusion(Graph.from_edge_index(edges, 200), 100)
    assert diffusion.solve(np.ones((1, 200)), rng.normal(size=(1, 200)), np.array([50.0]))[2] == 1


def test_smoothers_minimise_what_they_say(rng):
    graph = Graph.from_edge_index(topologies.grid(3, 4), 12)
    g = rng.uniform(1, 3, (1, 12))
    c = g * (np.arange(12) // 6 + 0.3 * rng.normal(size=12))
    a, incidence = cp.Variable(12), graph.incidence().toarray()

    def minimiser(penalty):
        cp.Problem(cp.Minimize(g[0] @ a**2 / 2 - c[0] @ a + penalty)).solve(cp.CLARABEL)
        return a.value.copy()

    linear = minimiser(0.7 * cp.sum_squares(incidence @ a) / 2)
    plain = minimiser(0.2 * cp.norm1(incidence @ a))
    spared = minimiser(0.8 / (1 + np.abs(incidence @ plain) / 0.1) ** 2 @ cp.abs(incidence @ a))
    weights = {
        Smoother("laplacian", 0.7): 0.2,
        Smoother("tv", 0.2, 0.1): 0.3,
        Smoother("reweighted", 0.2, 0.1): 0.4,
    }
    expected = 0.2 * linear + 0.3 * plain + 0.4 * spared
    np.testing.assert_allclose(Smoothing(graph).apply(weights, g, c)[0], expected, atol=1e-4)


def least_squares_predictions(x, model, variable):
    """The pooled model's fitted values for steps 3 onwards, from an explicit design matrix."""
    nodes, steps, _ = x.shape
    lagged = np.stack([x[:, 2 - lag : steps - 1 - lag] for lag in range(model.lags)], axis=2)
    start = lagged[:, :, 0, variable].ravel() * (model.mean == "last")
    lagged = np.diff(lagged, axis=2) if model.mean == "last" else lagged
    dummies = {"network": np.ones((nodes, 1)), "node": np.eye(nodes)}
    levels = dummies.get(model.mean, np.zeros((nodes, 1))).repeat(steps - 3, axis=0)
    design = np.hstack([lagged.reshape(len(start), -1), levels])
    return start + design @ np.linalg.lstsq(design, x[:, 3:, variable].ravel() - start)[0]


def test_pooled_models_without_doubt_are_least_squares(rng, equal_weights, monkeypatch):
    monkeypatch.setattr(shared, "GARROTE_THRESHOLD", 0.0)
    x = rng.normal(size=(5, 20, 2)).cumsum(1) + rng.normal(size=(5, 1, 2))
    row = Regression.rows([series_moments(x, 3, bias=True)])[1]
    z = np.concatenate([x[:, 2:-1], x[:, 1:-2], x[:, :-3], np.ones((5, 17, 1))], axis=-1)
    for model in shared.candidates(shared.MEANS, [1, 2, 3]):
        predicted = np.einsum("ltj,lj->lt", z, shared.fit_average(row, {model: 1.0})[0])
        expected = least_squares_predictions(x, model, 1)
        np.testing.assert_allclose(predicted.ravel(), expected, atol=1e-9, err_msg=str(model))


@pytest.mark.parametrize("effect", [0.0, 0.15, 0.6])
def test_another_variables_slope_is_shrunk_by_its_t_statistic(effect, rng, equal_weights):
    x = rng.normal(size=(4, 40, 2))
    x[:, 1:, 1] += effect * x[:, :-1, 0]
    z, y = x[:, :-1].reshape(-1, 2), x[:, 1:, 1].ravel()
    slopes, (error,), *_ = np.linalg.lstsq(z, y)
    t_squared = slopes[0] ** 2 / (error / len(y) * np.linalg.inv(z.T @ z)[0, 0])
    other = slopes[0] * max(1 - 1 / t_squared, 0)
    own = z[:, 1] @ (y - other * z[:, 0]) / (z[:, 1] @ z[:, 1])
    row = Regression.rows([series_moments(x, bias=True)])[1]
    coef = shared.fit_average(row, {Pooled("zero", 1): 1.0})[0, 0]
    np.testing.assert_allclose(coef, [other, own, 0], atol=1e-12)


@pytest.mark.parametrize("nodes", [600, 12_001])
def test_the_mixture_nears_the_posterior_of_the_true_prior(nodes, rng):
    truth, g = rng.choice([-1.0, 1.0], nodes), rng.uniform(3, 8, nodes)
    g[0] = 0
    c = g * truth + g**0.5 * rng.normal(size=nodes)
    means = posterior_means(g, c)
    assert np.square(means - truth).mean() < 1.2 * np.square(np.tanh(c) - truth).mean()
    assert abs(means[0]) < 0.1


def test_error_products_give_the_held_out_error_of_an_average(rng, equal_weights):
    folds = Folds([rng.normal(size=(4, 30, 1)) + 3])
    split = folds.splits(2)[0].blocks()
    weights = {Pooled("zero", 2): 0.5, Pooled("last", 1): 0.2, Pooled("node", 2): 0.3}
    coef, w = shared.fit_average(split.train, weights), np.array(list(weights.values()))
    errors = [
        block.squared_error(each[:, None]).sum().item()
        for block, each in zip(folds.blocks(2), coef, strict=True)
    ]
    assert w @ shared.error_products(split, list(weights)) @ w == pytest.approx(sum(errors))


def test_stacking_solves_its_quadratic_programme(rng):
    errors = rng.normal(size=(8, 40)) * rng.uniform(0.5, 2, (8, 1)) + 3 * rng.normal(size=40)
    w = cp.Variable(8, nonneg=True)
    objective = cp.sum_squares(w @ errors) + shared.STACKING_RIDGE * cp.sum_squares(w)
    cp.Problem(cp.Minimize(objective), [cp.sum(w) == 1]).solve(cp.CLARABEL)
    expected = w.value * (w.value >= shared.LEAST_WEIGHT)
    assert 1 < np.count_nonzero(expected) < 8
    np.testing.assert_allclose(
        shared.stack(errors @ errors.T), expected / expected.sum(), atol=1e-5
    )


@pytest.mark.parametrize("steps, lags", [(2, 1), (3, 2), (25, 1), (25, 4)])
def test_blocks_partition_the_transitions(steps, lags, rng):
    series = [rng.normal(size=(2, 7, steps, 2)), rng.normal(size=(7, lags + 1, 2))]
    series[0][0][rng.random((7, steps, 2)) < 0.1] = np.nan
    expected = series_moments(series[0], lags, True) + series_moments(series[1], lags, True)
    folds = Folds(series)
    torch.testing.assert_close(folds.total(lags).tensors(), expected.tensors())
    assert folds.transitions(lags) == expected.count.sum()
    for split in folds.splits(lags):
        whole = split.held.cross[BLOCKS].sum(0)
        for train, held in zip(split.train.cross, split.held.cross, strict=True):
            np.testing.assert_allclose(train + held, whole, atol=1e-12)


def test_gaps_limit_the_lags(rng):
    x = rng.normal(size=(5, 400, 1))
    assert Folds([x]).affordable_lags()[-1] == 25
    x[:, ::10] = np.nan
    assert Folds([x]).affordable_lags() == [1, 2]


def test_design_effect_counts_the_nodes_that_share_noise(rng):
    x = rng.normal(size=(30, 200, 2))
    x[..., 1] = x[0, :, 1]
    np.testing.assert_allclose(Folds([x]).design_effects(), [1, 30])


def test_noise_weights_follow_real_differences_only(rng):
    x = rng.normal(size=(200, 12, 1))
    assert noise_weights(series_moments(x)).std() < 0.15
    x = rng.normal(size=(9, 2000, 1))
    x[0] *= 3
    x[1] *= 1e-6
    weights = noise_weights(series_moments(x))
    np.testing.assert_allclose(weights[:2] / np.median(weights), [1 / 9, MOST_WEIGHT], rtol=0.15)

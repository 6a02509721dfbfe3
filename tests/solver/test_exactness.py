"""The objective against cvxpy with Clarabel, which sees the raw transitions."""

import numpy as np
import pandas as pd
import pytest
import torch
from oracles import clarabel_fit

import tvlds
from tvlds.design.moments import regressors
from tvlds.graph import Graph, knn_edges, topologies

NODES = 16
GRAPHS = {
    "chain": topologies.chain(NODES),
    "grid": topologies.grid(4, 4),
    "star": topologies.star(NODES),
    "random": topologies.erdos_renyi(NODES, 0.3, seed=0),
    "complete": topologies.complete(NODES),
    "neighbours": knn_edges(np.random.default_rng(0).random((NODES, 2)), 3),
    "pieces": np.array([[0, 1, 2, 0, 5, 6, 7, 10, 11], [1, 2, 3, 3, 6, 7, 8, 11, 12]]),
}


def series(dim, steps, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(NODES, steps, dim))
    for t in range(1, steps):
        x[:, t] += np.linspace(-0.7, 0.7, NODES)[:, None] * x[:, t - 1]
    return x


def assert_exact(x, edges, weight=None, lags=1, bias=False, pattern=1.0, steps=(1, 4, 7)):
    """Check both the warm-started path and cold fits, at points spread along the path."""
    options = {"edge_weight": weight, "lags": lags, "bias": bias}
    lams = [lam * pattern for lam in tvlds.fit_path(x, edges, num_lams=9, **options).lams.numpy()]
    path = tvlds.fit_path(x, edges, np.array(lams), **options)
    graph = Graph.from_edge_index(edges, len(x), weight)
    z, y = regressors(torch.tensor(x), lags, bias).numpy()[:, :-1], x[:, lags:]
    for step in steps:
        best, _ = clarabel_fit(z, y, graph.edges, graph.weight, lams[step])
        for fit in (path[step], tvlds.fit(x, edges, lams[step], **options)):
            coef = fit.model.coefficients().detach().numpy()
            jumps = np.abs(coef[graph.edges[0]] - coef[graph.edges[1]]) * lams[step]
            error = np.nansum(((y - z @ coef.mT) ** 2).sum(-1)) / (2 * len(x))
            objective = error + jumps.sum((1, 2)) @ graph.weight
            assert objective == pytest.approx(best, rel=1e-6)
            assert fit.objective == pytest.approx(objective, rel=1e-7)
            assert fit.converged and fit.kkt <= 1e-10


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("dim", [1, 2])
def test_graphs(name, dim):
    assert_exact(series(dim, 11), GRAPHS[name])


@pytest.mark.parametrize("dim", range(3, 11))
def test_dimensions(dim):
    assert_exact(series(dim, 12), GRAPHS["grid"], steps=[dim % 7 + 1])


@pytest.mark.parametrize("name", ["chain", "star", "complete", "neighbours"])
def test_fewer_transitions_than_features(name):
    assert_exact(series(2, 5), GRAPHS[name], lags=2, bias=True)


@pytest.mark.parametrize("name", ["chain", "star", "grid", "pieces"])
def test_gaps_and_nodes_without_data(name):
    x = series(2, 14)
    x[[0, 6, 7, 15]] = np.nan
    x[np.random.default_rng(1).random(x.shape) < 0.1] = np.nan
    assert_exact(x, GRAPHS[name])


def test_a_variable_that_repeats_another_and_one_that_is_zero():
    x = series(1, 12)
    assert_exact(np.concatenate([x, x, 0 * x], axis=-1), GRAPHS["grid"])


def test_weights_and_a_lam_per_coefficient():
    edges = GRAPHS["neighbours"]
    weight = np.random.default_rng(2).lognormal(size=edges.shape[1])
    weight[::5] = 0
    pattern = np.array([[1.0, 0.0, 30.0], [0.1, 2.0, 0.0]])
    assert_exact(series(2, 12), edges, weight, bias=True, pattern=pattern)


@pytest.mark.parametrize("bias", [False, True])
def test_slow_series_far_from_zero(bias):
    x = 280 + series(1, 30).cumsum(axis=1)
    assert_exact(x, GRAPHS["neighbours"], lags=3, bias=bias)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("bias", [False, True])
def test_scaled_data(factor, bias):
    """Clarabel solves the unscaled problem, in which the bias has λ / factor."""
    x, graph = series(2, 11), Graph.from_edge_index(GRAPHS["grid"], NODES)
    fit = tvlds.fit(factor * x, graph.edges, 0.05 * factor**2, bias=bias)
    z = regressors(torch.tensor(x), 1, bias).numpy()[:, :-1]
    lam = 0.05 * np.array([1, 1, min(factor, 1e3)][: 2 + bias])  # 1e3 already fuses the bias.
    best, _ = clarabel_fit(z, x[:, 1:], graph.edges, graph.weight, lam)
    assert fit.objective / factor**2 == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(("steps", "bias"), [(4, True), (12, False), (60, True)])
def test_uncentred_real_series(shared_data, steps, bias):
    table = pd.read_csv(shared_data / "germany_pm10_1998_2009.csv", index_col=0)
    stations = pd.read_csv(shared_data / "germany_pm10_stations.csv", index_col=0)
    x = table.loc["2005-03-01":].to_numpy()[:steps].T[..., None]
    assert_exact(x, knn_edges(stations.loc[table.columns], 5, spherical=True), lags=2, bias=bias)


def test_fused_nodes_are_exactly_equal():
    x, graph = series(2, 11), Graph.from_edge_index(GRAPHS["grid"], NODES)
    _, expected = clarabel_fit(x[:, :-1], x[:, 1:], graph.edges, graph.weight, 0.05)
    coef = tvlds.fit(x, graph.edges, 0.05).A.numpy()
    first, second = graph.edges
    fused = np.abs(expected[first] - expected[second]) < 1e-6
    assert 0.2 < fused.mean() < 0.8
    assert np.array_equal(coef[first] == coef[second], fused)

import numpy as np
import pytest
from toy_stations import fitted, stations

import tvlds
from tvlds.errors import InputError
from tvlds.forecasting import Forecaster, Recipe, answer
from tvlds.forecasting.bootstrap import bootstrap, patch_around
from tvlds.forecasting.regimes import find_regimes
from tvlds.forecasting.stability import half_life, radii
from tvlds.graph import Graph
from tvlds.graph.topologies import chain, grid


def on_a_chain(values, tolerance):
    graph = Graph.from_edge_index(chain(len(values)), len(values))
    return find_regimes(np.array(values)[:, None, None], graph, np.ones(1), tolerance)


def test_zero_tolerance_gives_the_fused_groups_largest_first():
    regimes = on_a_chain([0.5, 0.2, 0.2, 0.2, 0.5, 0.5, 0.5 + 1e-12], 0)
    assert regimes.labels.tolist() == [2, 0, 0, 0, 1, 1, 3]
    assert regimes.boundaries[:, :2].T.tolist() == [[0, 1], [3, 4]]
    np.testing.assert_allclose(regimes.jump, [0.3, -0.3, 0], atol=1e-9)


def test_a_ramp_of_small_steps_does_not_join_unlike_regions():
    regimes = on_a_chain([0.2] * 10 + [0.24, 0.28, 0.32, 0.36] + [0.4] * 10, 0.05)
    assert regimes.labels[0] != regimes.labels[-1]
    assert regimes.count <= 4


def test_regimes_are_connected_and_differ_from_their_neighbours():
    graph = Graph.from_edge_index(grid(30, 30), 900)
    A = np.random.default_rng(0).normal(scale=0.04, size=(900, 1, 2))
    regimes = find_regimes(A, graph, np.ones(1))
    assert 1 < regimes.count == graph.groups(regimes.labels)[0] < 900
    means = np.array([A[regimes.labels == label, 0].mean(0) for label in range(regimes.count)])
    first, second = means[regimes.labels[regimes.boundaries]]
    np.testing.assert_allclose(np.abs(regimes.jump), np.abs(first - second).max(axis=1))
    assert np.abs(regimes.jump).min() > 0.05


def test_regimes_do_not_depend_on_units():
    graph, scale = Graph.from_edge_index(chain(40), 40), np.array([1.0, 1000.0])
    A = np.random.default_rng(0).normal(scale=0.03, size=(40, 2, 2))
    rescaled = find_regimes(A * scale[:, None] / scale, graph, scale)
    np.testing.assert_array_equal(rescaled.labels, find_regimes(A, graph, np.ones(2)).labels)


def test_a_negative_tolerance_is_refused():
    with pytest.raises(InputError, match="tolerance"):
        on_a_chain([0.1, 0.2], -1)


@pytest.mark.parametrize("penalty", ["tv", "laplacian"])
def test_the_true_boundary_is_stable_and_chance_ones_are_not(penalty):
    data = stations(300, gaps=0.05)
    forecaster = fitted(data, lags=1, penalty=penalty, lam=0.5)
    table = answer(forecaster, data, replicates=30, tolerance=0.02).boundaries()
    true = (table.node + table.neighbor).isin(["S01S02", "S05S06", "S09S10"])
    assert true.sum() == 3 and (table.stability[true] == 1).all()
    assert set(table.variable[true] + " " + table.regressor[true]) == {"dust dust[t-1]"}
    assert (~true).any() and table.stability[~true].median() < 0.9


def test_the_bootstrap_is_seeded():
    data = stations(60)
    forecaster = fitted(data)
    runs = [answer(forecaster, data, replicates=5, seed=seed).regimes for seed in (0, 0, 1)]
    np.testing.assert_array_equal(runs[0].stability, runs[1].stability)
    assert (runs[0].stability != runs[2].stability).any()


def test_a_large_graph_is_bootstrapped_on_a_patch_at_the_same_strength(monkeypatch):
    data = tvlds.simulate("grid", 400, 60)
    fit = tvlds.fit(data.x, data.edge_index, 0.01)
    graph, recipe = fit.model.graph, Recipe(fit.lam)
    regimes = answer(Forecaster.from_fit(fit.model, data, recipe), data, replicates=0).regimes
    nodes = patch_around(regimes, graph, size=50)
    strengths, refit = set(), Recipe.refit

    def spy(self, moments, graph, start):
        strengths.add(round(self.lam * graph.num_nodes, 9))
        return refit(self, moments, graph, start)

    monkeypatch.setattr(Recipe, "refit", spy)
    measured = bootstrap(regimes, fit.model, recipe, nodes, data.x[nodes].numpy(), replicates=5)
    inside = np.isin(regimes.boundaries, nodes).all(axis=0)
    assert strengths == {0.01 * 400} and measured.patch == 50
    np.testing.assert_array_equal(np.isnan(measured.stability), ~inside)
    assert (measured.stability[inside] == 1).sum() >= 3


def test_radius_and_half_life_of_known_systems():
    # x[t] = a x[t-1] + b x[t-2] has the roots of r² = a r + b.
    A = np.array([[0.5, 0], [0.5, 0], [0, -0.81], [1.5, -0.5], [0, 0], [2, 0]])[:, None]
    radius = radii(A, Graph.from_edge_index(chain(6), 6))
    np.testing.assert_allclose(radius, [0.5, 0.5, 0.9, 1, 0, 2], atol=1e-12)
    lives = half_life(np.array([0.5, 0.5**0.1, 0, 1, 2]))
    np.testing.assert_allclose(lives, [1, 10, 0, np.inf, np.inf])

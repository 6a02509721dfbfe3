import numpy as np
import pandas as pd
import pytest
from toy_stations import fitted, stations

import tvlds
from tvlds.design.seasons import Season
from tvlds.design.timeline import Timeline
from tvlds.errors import InputError
from tvlds.forecasting import answer
from tvlds.forecasting.regimes import estimate_regimes
from tvlds.forecasting.regimes.nuisance import Nuisance, harmonics, spline
from tvlds.forecasting.stability import half_life, radii
from tvlds.graph import Graph
from tvlds.graph.topologies import chain, grid

GRAPH = Graph.from_edge_index(grid(6, 6), 36)
EAST = np.arange(36) % 6 >= 3
SIDE, TIME = EAST[:, None], np.arange(600)
DAY = [Season(24)]


def draw(seed=0):
    return np.random.default_rng(seed)


def series(memory=0.6, noise=None, steps=600, seed=0):
    x = draw(seed).normal(size=(36, steps)) if noise is None else noise.copy()
    for step in range(1, x.shape[1]):
        x[:, step] += memory * x[:, step - 1]
    return x + 20


def regimes_of(x, graph=GRAPH, **options):
    return estimate_regimes(np.atleast_3d(x), graph, **{"seasons": DAY, "replicates": 20} | options)


def splits_east_from_west(regimes):
    return regimes.count == 2 and len(set(zip(regimes.labels, EAST, strict=True))) == 2


def with_faults(x):
    x = x + SIDE * (draw(1).random(x.shape) < 0.01) * 10 ** draw(2).uniform(1, 4, x.shape)
    x[EAST, 200:230] = 0
    return np.where(draw(3).random(x.shape) < 0.2 * SIDE, np.nan, x)


IDENTICAL = {
    "tide": lambda: series() + 5 * SIDE * np.sin(2 * np.pi * TIME / 12.42),
    "growing cycle": lambda: series() + SIDE * (1 + TIME / 60) * np.sin(2 * np.pi * TIME / 24),
    "trend": lambda: series() + SIDE * (np.exp(TIME / 150) + 4 * np.sin(TIME / 60)),
    "shifts": lambda: series() + 15 * SIDE * (draw().integers(600, size=(36, 1)) < TIME),
    "shifts in a short series": lambda: (
        series(steps=100) + 8 * SIDE * (draw().integers(100, size=(36, 1)) < TIME[:100])
    ),
    "scales": lambda: series() * 10 ** draw().uniform(-6, 6, (36, 1)),
    "tails": lambda: series(noise=draw().standard_t(np.where(SIDE, 2.5, 50), (36, 600))),
    "shared noise": lambda: series(
        noise=0.2 * draw(1).normal(size=(36, 600)) + draw().normal(size=(2, 600))[1 * EAST]
    ),
    "faults and gaps": lambda: with_faults(series()),
    "late starters": lambda: np.where(SIDE & (TIME < 520), np.nan, series(0.8)),
    "random walks": lambda: series(1.0),
    "sparse counts": lambda: draw().poisson(np.where(SIDE, 0.1, 5), (36, 600)),
}


@pytest.mark.parametrize("name", IDENTICAL)
def test_identical_dynamics_form_one_regime(name):
    assert regimes_of(IDENTICAL[name]()).count == 1


def test_a_stronger_cycle_is_a_seasonal_difference_and_no_regime():
    x = series() + np.where(SIDE, 6, 2) * np.sin(2 * np.pi * TIME / 24)
    hours = Timeline(pd.Timestamp("2024-01-01"), "h")
    regimes = regimes_of(x, seasons=(), timeline=hours, start=5)
    assert regimes.count == 1 and splits_east_from_west(regimes.seasonal)
    assert regimes.metrics()["stable_seasonal_boundaries"] == 6
    assert set(regimes.seasonal.table(list(map(str, range(36))), ["x"]).season) == {"day"}
    assert "the day" in regimes.accounted_for and "seasonal shape (day)" in regimes.notes[0]


@pytest.mark.parametrize("scaled", ["noise", "all"])
def test_the_same_cycle_at_another_scale_is_no_seasonal_difference(scaled):
    cycle, size = 3 * np.sin(2 * np.pi * TIME / 24), np.where(SIDE, 5, 1)
    x = size * series() + cycle * (size if scaled == "all" else 1)
    assert regimes_of(x).seasonal.count == 1


def test_known_inputs_are_accounted_for():
    promotion = np.repeat(draw(1).random((36, 120, 1)) < 0.3, 5, axis=1).astype(float)
    x = series(0.3) + 3 * SIDE * promotion[..., 0]
    assert regimes_of(x, replicates=0).count > 1
    assert regimes_of(x, inputs=promotion).count == 1


def test_a_jump_is_found_and_measured_through_a_cycle_a_trend_and_faults():
    x = series(np.where(EAST, 0.4, 0.7)) + SIDE * (5 * np.sin(2 * np.pi * TIME / 24) + TIME / 30)
    regimes = regimes_of(with_faults(x))
    assert splits_east_from_west(regimes) and regimes.stable.sum() >= 5
    np.testing.assert_allclose(regimes.jump, 0.3, atol=0.03)
    np.testing.assert_allclose(regimes.radius, np.where(EAST, 0.4, 0.7), atol=0.03)


def test_a_jump_in_the_second_lag_is_found():
    x = draw().normal(size=(36, 400))
    for step in range(2, 400):
        x[:, step] += 0.4 * EAST * x[:, step - 2]
    regimes = regimes_of(x)
    assert splits_east_from_west(regimes)
    assert set(regimes.table(list(map(str, range(36))), ["x"]).regressor) == {"x[t-2]"}


def test_the_count_is_not_too_high_on_short_series():
    def counts(memory):
        runs = (series(memory, steps=60, seed=seed) for seed in range(5))
        return [regimes_of(x, seasons=[Season(4)], replicates=0).count for x in runs]

    assert counts(0.5) == [1] * 5
    assert counts(np.where(EAST, 0.1, 0.7)) == [2] * 5


def test_differences_within_the_tolerance_are_one_regime():
    x = series(np.where(EAST, 0.4, 0.6))
    assert [regimes_of(x, tolerance=each, replicates=0).count for each in (0, 0.3)] == [2, 1]


def test_one_node_of_another_size_and_kind_is_its_own_regime():
    x = series(np.append(-0.4, np.full(35, 0.8)), steps=200)[:6]
    graph = Graph.from_edge_index(grid(2, 3), 6)
    same, huge = (regimes_of(x * [[size], *[[1]] * 5], graph) for size in (1, 1e6))
    assert huge.labels.tolist() == [1, 0, 0, 0, 0, 0] and huge.stable.all()
    np.testing.assert_allclose(huge.means, same.means)


@pytest.mark.parametrize("units", [[1, 1000], np.where(SIDE, [1, 1000], 1)[:, None]])
def test_coupled_variables_in_any_units_form_one_regime(units):
    x = draw().normal(size=(36, 300, 2))
    for step in range(1, 300):
        x[:, step] += x[:, step - 1] @ np.array([[0.5, 0.3], [0, 0.6]]).T
    regimes = regimes_of(x * units)
    assert regimes.count == 1
    np.testing.assert_allclose(regimes.radius, 0.6, atol=0.05)


def test_the_papers_three_groups_are_found():
    data = tvlds.simulate("grid", 64, 600, jump=0.3)
    regimes = regimes_of(data.x, Graph.from_edge_index(data.edge_index, 64), replicates=0)
    pairs = zip(regimes.labels, data.A[:, 0, 0].tolist(), strict=True)
    assert regimes.count == len(set(pairs)) == 3


@pytest.mark.parametrize("penalty", ["tv", "laplacian"])
def test_the_answers_name_the_boundary_whatever_the_fit(penalty):
    data = stations(300, gaps=0.05)
    table = answer(fitted(data, lags=1, penalty=penalty), data, replicates=20).boundaries()
    assert sorted(table.node + table.neighbor) == ["S01S02", "S05S06", "S09S10"]
    assert set(table.variable + " " + table.regressor) == {"dust dust[t-1]"}
    assert (table.stability == 1).all()


def test_the_bootstrap_is_seeded_and_optional():
    x = series(np.where(EAST, 0.2, 0.6), steps=70)
    runs = [regimes_of(x, seed=seed).stability for seed in (0, 0, 1)]
    np.testing.assert_array_equal(runs[0], runs[1])
    assert (runs[0] != runs[2]).any()
    assert np.isnan(regimes_of(x, replicates=0).stability).all()


@pytest.mark.parametrize(("limit", "whole"), [(35, True), (24, False)])
def test_a_large_graph_is_bootstrapped_near_its_boundaries(monkeypatch, limit, whole):
    monkeypatch.setattr("tvlds.forecasting.regimes.bootstrap.PATCH_NODES", limit)
    monkeypatch.setattr("tvlds.forecasting.regimes.bootstrap.PATCH_HOPS", 1)
    memory = np.where(np.arange(36) // 6 % 5, np.where(EAST, 0.1, 0.8), -0.5 + 0.6 * whole)
    regimes = regimes_of(series(memory))
    measured = ~np.isnan(regimes.stability)
    assert measured.all() == (regimes.patch == 36) == whole
    assert measured[0] and regimes.stable[measured].all()


def test_nodes_and_variables_without_data_make_no_regime():
    x = np.stack([series(np.where(EAST, 0.2, 0.7)), series(seed=1)], axis=-1)
    x[0], x[6, 3:], x[12, :, 0], x[18:, :, 1] = np.nan, np.nan, 5, np.nan
    regimes = regimes_of(x)
    assert splits_east_from_west(regimes)
    assert "3 of 36 nodes" in regimes.notes[0] and "1 of the 2 variables" in regimes.notes[1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("x", [series(steps=3), np.ones((36, 50)), np.full((36, 50), np.nan)])
def test_series_that_say_nothing_form_one_regime(x):
    regimes = regimes_of(x)
    assert regimes.count == 1 and "too short or too regular" in regimes.notes[0]


def test_without_edges_each_node_is_a_regime():
    regimes = regimes_of(series()[:3], Graph.from_edge_index([], 3))
    assert regimes.count == 3 and regimes.table(list("abc"), ["x"]).empty


@pytest.mark.parametrize("bad", [{"tolerance": -1}, {"replicates": 1.5}, {"lags": 0}])
def test_bad_settings_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        regimes_of(series(steps=20), **bad)


def test_nuisance_terms_are_removed_by_least_squares_on_the_observed_steps():
    trend, season = spline(200), harmonics(np.arange(200) % 7, 7, 3)
    basis, values = np.hstack([trend, season]), draw().normal(size=(3, 1, 200))
    mask = draw(1).random((3, 200)) >= np.array([[0], [0.02], [0.4]])
    left = Nuisance(trend, [season]).removed(values, mask)
    for row, seen, result in zip(values[:, 0], mask, left[:, 0], strict=True):
        expected = row - basis @ np.linalg.lstsq(basis[seen], row[seen])[0]
        np.testing.assert_allclose(result, expected, atol=1e-6)


def test_radius_and_half_life_of_known_systems():
    # x[t] = a x[t-1] + b x[t-2] has the roots of r² = a r + b.
    A = np.array([[0.5, 0], [0.5, 0], [0, -0.81], [1.5, -0.5], [0, 0], [2, 0]])[:, None]
    radius = radii(A, Graph.from_edge_index(chain(6), 6))
    np.testing.assert_allclose(radius, [0.5, 0.5, 0.9, 1, 0, 2], atol=1e-12)
    lives = half_life(np.array([0.5, 0.5**0.1, 0, 1, 2]))
    np.testing.assert_allclose(lives, [1, 10, 0, np.inf, np.inf])


def test_a_huge_graph_is_fused_by_cells_and_keeps_its_boundary(monkeypatch):
    monkeypatch.setattr("tvlds.forecasting.regimes.partition.MOST_CELLS", 20)
    regimes = regimes_of(series(np.where(EAST, 0.2, 0.7)))
    assert regimes.count == 2 and len(set(zip(regimes.labels, EAST, strict=True))) == 2

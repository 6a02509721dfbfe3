import numpy as np
import pytest
import torch

import tvlds
from tvlds.forecasting import Forecaster, Recipe
from tvlds.training import NetworkDataModule
from tvlds.training.horizons import score_horizons

STEPS, SEASON, TEST = 5, 3, range(48, 60)


def by_loops(x, forecast, horizon):
    """The mean squared error of each variable, one point at a time."""
    squares = [[] for _ in range(x.shape[2])]
    for node, variable in np.ndindex(x.shape[0], x.shape[2]):
        series = x[node, :, variable]
        for origin in TEST[: len(TEST) - horizon]:
            if not np.isnan(series[[origin - 1, origin + horizon]]).any():
                error = forecast(node, variable, origin, horizon) - series[origin + horizon]
                squares[variable].append(error**2)
    return [np.mean(each) for each in squares]


def test_the_last_values_are_scored_wherever_a_variable_is_observed():
    network = tvlds.simulate("path", 4, 60)
    x = network.x.numpy()
    x[0, :, 1] = x[1, 50, 0] = x[2, 47:50] = x[3, :49, 0] = np.nan
    data = NetworkDataModule(network, test=len(TEST), ragged=True)
    scores = score_horizons(data, {}, STEPS, SEASON)

    def last(node, variable, origin, horizon):
        return x[node, origin - 1, variable]

    def seasonal(node, variable, origin, horizon):
        same_phase = x[node, (origin + horizon) % SEASON : origin : SEASON, variable]
        return [last(node, variable, origin, horizon), *same_phase[~np.isnan(same_phase)]][-1]

    assert len(scores) == STEPS and scores[0].nodes == 4
    for horizon, each in enumerate(scores):
        for name, forecast in {"persistence": last, "seasonal_persistence": seasonal}.items():
            expected = by_loops(x, forecast, horizon)
            assert each.by_variable[name] == pytest.approx(expected)
            assert each.mse[name] == pytest.approx(
                np.mean(expected / data.error_scale.numpy() ** 2)
            )
            assert np.mean(each.by_step[name]) == pytest.approx(each.mse[name])


def test_a_linear_model_is_scored_on_the_powers_of_its_matrix():
    network = tvlds.simulate("path", 4, 60)
    data = NetworkDataModule(network, test=len(TEST), center="none", scale=False)
    model = data.new_model()
    model.set_coefficients(network.A)
    models = {"forecaster": Forecaster.from_fit(model, network, Recipe(0.0)), "layer": model}
    scores = score_horizons(data, models, STEPS)

    def power(node, variable, origin, horizon):
        matrix = torch.linalg.matrix_power(network.A[node], horizon + 1)
        return float(matrix[variable] @ network.x[node, origin - 1])

    for horizon, each in enumerate(scores):
        for name in models:
            assert each.by_variable[name] == pytest.approx(by_loops(data.x.numpy(), power, horizon))


def test_a_missing_lag_takes_the_next_newer_value_and_a_newcomer_keeps_its_last():
    network = tvlds.simulate("path", 4, 60, dim=1)
    network.x[3, :50] = network.x[0, 49] = network.x[1, 51:53] = torch.nan
    data = NetworkDataModule(network, 2, test=len(TEST), center="none", scale=False)
    model, x = data.new_model(), network.x.numpy()
    model.set_coefficients(np.tile([0.5, 0.2], (4, 1, 1)))

    def one_step(node, variable, origin, horizon):
        older, last = x[node, origin - 2 : origin, 0]
        return last if node == 3 else 0.5 * last + 0.2 * (last if np.isnan(older) else older)

    (scores,) = score_horizons(data, {"layer": model}, 1)
    assert scores.by_variable["layer"] == pytest.approx(by_loops(x, one_step, 0))


def test_a_ragged_split_counts_a_station_that_lacks_a_variable():
    network = tvlds.simulate("path", 4, 60)
    whole = NetworkDataModule(network, 2)
    expected = whole.moments("train").count
    network.x[:2, :, 1] = torch.nan
    assert (
        NetworkDataModule(network, 2, ragged=True).transitions("train").tolist()
        == expected.tolist()
    )
    assert NetworkDataModule(network, 2).transitions("train").tolist() == [0, 0, *expected[2:]]

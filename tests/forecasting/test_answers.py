import json

import numpy as np
import pandas as pd
import pytest
import torch
from toy_stations import fitted, stations

import tvlds
from tvlds.forecasting import Forecaster, Recipe, answer
from tvlds.forecasting.neighbours import borrow
from tvlds.graph import Graph
from tvlds.graph.topologies import chain

DATA = stations(120, names=["=1+1", *"bcdefghijkl"])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    directory = tmp_path_factory.mktemp("run")
    forecaster = fitted(DATA, 70, slice(70, 100), bias=True)
    answers = answer(forecaster, DATA, test=slice(100, 120), steps=3, replicates=3)
    answers.write(directory)
    return answers, directory


def test_the_forecast_file_is_the_saved_models_forecast(run):
    written = pd.read_csv(run[1] / "forecast.csv", parse_dates=["time"])
    expected = tvlds.load(run[1]).predict(DATA, 3).replace({"node": {"=1+1": "'=1+1"}})
    pd.testing.assert_frame_equal(written, expected, check_dtype=False, rtol=1e-12)


def test_the_coefficient_file_works_on_the_raw_data(run):
    table = pd.read_csv(run[1] / "coefficients.csv")
    by_hand = table["intercept"].copy()
    for lag in (1, 2):
        for index, name in enumerate(DATA.variables):
            by_hand += table[f"{name}[t-{lag}]"] * DATA.x[:, -lag, index].numpy().repeat(2)
    np.testing.assert_allclose(by_hand, run[0].forecaster.predict()["mean"], rtol=1e-10)


def test_nodes_backtests_and_metrics(run):
    answers, directory = run
    nodes = pd.read_csv(directory / "nodes.csv")
    np.testing.assert_allclose(
        nodes.spectral_radius, answers.forecaster.model.spectral_radius().detach()
    )
    np.testing.assert_allclose(nodes.spectral_radius**nodes.half_life, 0.5)
    np.testing.assert_array_equal(nodes[["longitude", "latitude"]], DATA.pos)
    by_horizon = pd.read_csv(directory / "backtest_by_horizon.csv")
    assert by_horizon["count"].tolist() == [240, 240, 228, 228, 216, 216]
    assert pd.read_csv(directory / "backtest_by_node.csv")["count"].tolist() == [57] * 24
    metrics = json.loads(json.dumps(answers.metrics(), allow_nan=False))
    assert metrics["coverage_by_horizon"][0] == pytest.approx(by_horizon.coverage[:2].mean())
    assert metrics["boundaries"] == len(pd.read_csv(directory / "boundaries.csv"))
    assert answers.warnings == []


def test_what_cannot_be_trusted_is_said():
    data = stations(30)
    data.x[1], data.x[11], data.x[2, -1] = torch.nan, torch.nan, torch.nan
    data.x[..., 0] = (data.x[..., 0] - 22).clamp(min=0)
    model = tvlds.GraphLDS(12, 2, chain(11))
    model.A.data[3] = 1.02 * torch.eye(2)
    text = " ".join(answer(Forecaster.from_fit(model, data, Recipe(0.1, "neural")), data).warnings)
    for phrase in (
        "Unstable dynamics at S03 (spectral radius up to 1.020)",
        "2 complete steps in a row at S01: the coefficients there come from the neighbours",
        "nor a neighbour with data at S11",
        "last time step at S01, S11 (none since 2020-01-01); S02 (last value 2020-01-29)",
        "assume Gaussian noise",
        "linear part",
    ):
        assert phrase in text


def test_borrowing_spreads_from_the_nearest_nodes_that_know():
    graph = Graph.from_edge_index(chain(5), 6, [1.0, 3.0, 1.0, 1.0])
    nan = np.nan
    values = np.array([[0, nan], [nan, nan], [8, nan], [nan, nan], [nan, nan], [nan, nan]])
    np.testing.assert_array_equal(borrow(values, graph, default=1).T, [[0, 6, 8, 8, 8, 4], [1] * 6])


@pytest.mark.parametrize("stop", [103, 120])
def test_intervals_that_fail_on_the_test_period_are_flagged(stop):
    data = stations(120)
    data.x[:, 100:, 0] += 30 * torch.arange(20)
    answers = answer(fitted(data, 70, slice(70, 100)), data, test=slice(100, stop), replicates=0)
    assert "intervals for dust held only" in answers.warnings[-1]

"""Whole runs of the program, in this process."""

import json
import os
import signal

import numpy as np
import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import tvlds
from tvlds.cli.train import main
from tvlds.training import GraphLDSModule, NetworkDataModule
from tvlds.training.scoring import Predictor, baselines, score

QUICK = ["model.num_lams=6", "regimes.replicates=0", "forecast.steps=2"]
NAMES = ["007", "=Nord", "Est", "Ouest", "Sud", "Zürich"]


def run(directory, *overrides):
    main([f"output_dir={directory}", *QUICK, *overrides])
    return json.loads((directory / "metrics.json").read_text(encoding="utf-8"))


def table(folder, spoil_from=None):
    """Overrides for 100 days at six stations with gaps; the test period is the last 15."""
    values = 500 + 20 * tvlds.simulate("path", 6, 100, dim=1).x[..., 0].numpy().T
    values[[10, 11, 50, 69, 90], [0, 0, 3, 2, 4]] = np.nan
    if spoil_from is not None:
        values[spoil_from:] += np.random.default_rng(0).uniform(0, 300, values[spoil_from:].shape)
    folder.mkdir(exist_ok=True)
    days = pd.date_range("2020-01-01", periods=100, name="date")
    pd.DataFrame(values, days, NAMES).to_csv(folder / "données (1).csv")
    places = {"station": NAMES, "longitude": np.arange(6.0), "latitude": 50.0}
    pd.DataFrame(places).to_csv(folder / "stations.csv", index=False)
    files = [f"data.path={folder}/données (1).csv", f"data.stations={folder}/stations.csv"]
    split = ["split.val=15", "split.test=15", "split.buffer=0"]
    return ["data=table", "model=lds", *files, "graph.k=2", *split]


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    directory = tmp_path_factory.mktemp("simulated")
    return directory, run(directory)


def test_tv_beats_the_baselines_and_nears_the_noise_on_a_simulation(simulated):
    _, metrics = simulated
    errors = metrics["test_mse"]
    assert list(errors) == ["tv", "ols", "pooled", "persistence"]
    assert errors["tv"] == min(errors.values()) == pytest.approx(1, abs=0.05)
    assert metrics["nodes"] == 64 and metrics["parameter_mse"] < 0.03


def test_the_saved_model_is_the_exact_fit_at_the_best_lam(simulated):
    directory, metrics = simulated
    path = pd.read_csv(directory / "path.csv")
    assert metrics["lam"] == pytest.approx(path.lam[path.val_mse.idxmin()])
    data = tvlds.simulate("grid", 64, 313)
    expected = tvlds.fit(data.x[:, :33], data.edge_index, metrics["lam"]).A
    torch.testing.assert_close(tvlds.load(directory / "model.pt").model.A, expected)
    best = torch.load(directory / "checkpoints/model/best.ckpt", weights_only=True)
    torch.testing.assert_close(best["state_dict"]["model.A"], expected)


def test_tensorboard_has_the_path_the_pictures_and_the_hyperparameters(simulated):
    directory, metrics = simulated
    events = EventAccumulator(str(directory / "tensorboard/model")).Reload()
    path = pd.read_csv(directory / "path.csv")
    for name in ("lam", "train_mse", "val_mse", "objective", "total_variation", "groups", "kkt"):
        assert [each.value for each in events.Scalars(name)] == pytest.approx(list(path[name]))
    assert events.Scalars("test_mse/tv")[0].value == pytest.approx(metrics["test_mse"]["tv"])
    assert set(events.Tags()["images"]) == {"path", "coefficients"}
    assert b"model/num_lams" in events.PluginTagToContent("hparams")["_hparams_/experiment"]


@pytest.mark.usefixtures("no_pictures")
def test_the_saved_config_repeats_the_run(simulated, tmp_path, monkeypatch):
    directory, metrics = simulated
    monkeypatch.chdir(tmp_path)
    main(["--config-path", os.path.relpath(directory), "output_dir=again"])
    assert json.loads((tmp_path / "again/metrics.json").read_text(encoding="utf-8")) == metrics


def test_an_earlier_run_is_not_overwritten_unasked(simulated, capsys):
    directory, _ = simulated
    before = {file: file.read_bytes() for file in directory.rglob("*") if file.is_file()}
    with pytest.raises(SystemExit, match="1"):
        run(directory, "seed=1")
    assert "overwrite=true" in capsys.readouterr().err
    assert before == {file: file.read_bytes() for file in directory.rglob("*") if file.is_file()}


@pytest.mark.usefixtures("no_pictures")
def test_a_table_gives_a_forecast_under_its_names_dates_and_units(tmp_path):
    run(tmp_path / "run", *table(tmp_path))
    written = pd.read_csv(tmp_path / "run/forecast.csv", dtype={"node": str})
    assert list(written.node.unique()) == ["007", "'=Nord", *NAMES[2:]]
    assert list(written.time.unique()) == ["2020-04-10", "2020-04-11"]
    assert written["mean"].between(440, 560).all()
    data = tvlds.read_table(tmp_path / "données (1).csv")
    again = tvlds.load(tmp_path / "run/model.pt").predict(data, steps=2)
    columns = ["mean", "lower", "upper"]
    np.testing.assert_allclose(again[columns], written[columns], rtol=1e-6)


@pytest.mark.parametrize(("spoil_from", "options"), [(85, []), (70, ["model.lam=0.5"])])
@pytest.mark.usefixtures("no_pictures")
def test_neither_test_nor_validation_leaks_into_the_fit(tmp_path, spoil_from, options):
    """Validation may choose λ and do nothing else, so there λ is held fixed."""
    errors, models = [], []
    for folder, start in ((tmp_path / "clean", None), (tmp_path / "spoiled", spoil_from)):
        errors.append(run(folder / "run", *table(folder, start), *options)["test_mse"]["tv"])
        models.append(tvlds.load(folder / "run/model.pt"))
    clean, spoiled = models
    assert errors[1] > 10 * errors[0]
    assert clean.lam == spoiled.lam and torch.equal(clean.model.A, spoiled.model.A)
    assert torch.equal(clean.transform.offset, spoiled.transform.offset)
    assert torch.equal(clean.transform.scale, spoiled.transform.scale)


@pytest.mark.usefixtures("no_pictures")
def test_another_penalty_is_tested_beside_tv_in_each_job_of_a_sweep(tmp_path):
    options = ["data.nodes=9", "model.lam=0.3", "penalty=tv,laplacian"]
    main(["-m", f"output_dir={tmp_path}", *QUICK, *options])
    tv, smooth = (json.loads((tmp_path / job / "metrics.json").read_bytes()) for job in "01")
    assert (tv["model"], smooth["model"]) == ("tv", "laplacian")
    assert list(smooth["test_mse"]) == ["laplacian", *tv["test_mse"]]
    assert smooth["test_mse"]["pooled"] == tv["test_mse"]["pooled"]
    assert smooth["test_mse"]["laplacian"] != tv["test_mse"]["tv"]


@pytest.mark.usefixtures("no_pictures")
def test_json_input_on_a_complete_graph_with_the_theoretical_lam(tmp_path):
    series = tvlds.simulate("path", 4, 60, dim=1).x[..., 0].T.tolist()
    (tmp_path / "net.json").write_text(json.dumps({"edges": [[0, 1], [2, 3]], "FX": series}))
    source = ["data=json", "model=lds", f"data.path={tmp_path}/net.json", "graph=complete"]
    metrics = run(tmp_path / "run", *source, "model.lam=theory", "model.theory_multiplier=100")
    assert metrics["edges"] == 6
    assert metrics["test_mse"]["tv"] == pytest.approx(metrics["test_mse"]["pooled"])


@pytest.mark.usefixtures("no_pictures")
def test_a_network_without_a_linear_part_gets_a_row_and_its_own_forecast(tmp_path):
    source = [each for each in table(tmp_path) if each != "model=lds"]
    options = ["model=network", "model.epochs=1", "regimes.replicates=0", "forecast.steps=2"]
    main([f"output_dir={tmp_path}/run", *source, *options])
    metrics = json.loads((tmp_path / "run/metrics.json").read_bytes())
    assert list(metrics["test_mse"])[:2] == ["network", "tv"] and metrics["model"] == "tv"
    own, tv = (pd.read_csv(tmp_path / f"run/{name}forecast.csv") for name in ("network_", ""))
    pd.testing.assert_frame_equal(own.iloc[:, :3], tv.iloc[:, :3])
    assert own["mean"].between(440, 560).all() and (own["mean"] != tv["mean"]).all()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_is_a_failure_that_says_how_to_resume(
    tmp_path, monkeypatch, capsys, request, stop
):
    # A shell starts background jobs with SIGINT ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    monkeypatch.setattr(GraphLDSModule, "on_validation_start", lambda _: signal.raise_signal(stop))
    with pytest.raises(SystemExit, match="130"):
        run(tmp_path)
    assert f"output_dir={tmp_path}" in capsys.readouterr().out
    assert not (tmp_path / "metrics.json").exists()


@pytest.mark.parametrize(
    ("path", "stations", "nodes"),
    [
        ("epa_california_pm10_2019.csv", None, 125),
        ("germany_pm10_1998_2009.csv", "germany_pm10_stations.csv", 70),
        ("brittany_weather_2014.csv", "brittany_stations.csv", 43),
    ],
)
def test_real_files_split_evenly_and_beat_persistence(shared_data, path, stations, nodes):
    network = tvlds.read_table(shared_data / path, stations=stations and shared_data / stations)
    data = NetworkDataModule(network, 2, log=path.startswith("epa"))
    counts = np.array([data.transitions(period).sum() for period in ("train", "val", "test")])
    assert data.num_nodes == nodes
    assert counts / counts.sum() == pytest.approx([0.7, 0.15, 0.15], abs=0.03)
    fit = tvlds.fit_path(data.moments("train"), data.graph, lags=2, num_lams=6)
    predictors = {"tv": Predictor(fit.select(data.moments("val")).model, 2), **baselines(data)}
    errors = score(data, predictors).mse
    assert errors["tv"] < 0.95 * errors["persistence"]

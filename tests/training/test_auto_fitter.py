import json

import numpy as np
import pandas as pd
import torch

import tvlds
from tvlds.cli.train import main
from tvlds.design.moments import series_moments
from tvlds.estimators.tuning import refit
from tvlds.training.auto_fitter import AutoFitter
from tvlds.training.datamodule import NetworkDataModule


def test_nothing_after_validation_reaches_the_fit():
    data = tvlds.simulate("path", 9, 100, dim=1)
    module = NetworkDataModule(data)
    before = AutoFitter()(module, None).model.coefficients()
    data.x[:, module.splits.val.stop :] *= 50
    assert torch.equal(AutoFitter()(NetworkDataModule(data), None).model.coefficients(), before)


def test_a_run_saves_a_tuned_model_that_can_be_updated(tmp_path, no_pictures):
    data = tvlds.simulate("path", 6, 200, dim=1)
    days = pd.date_range("2020-01-01", periods=200, name="date")
    table = pd.DataFrame(500 + 20 * data.x[..., 0].numpy().T, days, list("abcdef"))
    table[:180].to_csv(tmp_path / "x.csv")
    places = {"station": list("abcdef"), "longitude": np.arange(6.0), "latitude": 50.0}
    pd.DataFrame(places).to_csv(tmp_path / "stations.csv", index=False)
    files = [f"data.path={tmp_path}/x.csv", f"data.stations={tmp_path}/stations.csv"]
    options = ["model=tune", "model.lags=3", "model.bias=true", "graph.k=2", "regimes.replicates=0"]
    main(["data=table", *files, *options, f"output_dir={tmp_path}/run"])

    metrics = json.loads((tmp_path / "run" / "metrics.json").read_text(encoding="utf-8"))
    assert (metrics["model"], metrics["lags"], metrics["bias"]) == ("tune", 3, True)
    assert metrics["test_mse"]["tune"] < metrics["test_mse"]["pooled"]

    saved = tvlds.load(tmp_path / "run" / "model.pt")
    updated = saved.update(table[180:].reset_index())
    x = saved.transform(torch.tensor(table.to_numpy().T[..., None]))
    expected = refit(saved.recipe.settings, series_moments(x, 3, True), saved.model.graph)
    np.testing.assert_allclose(updated.model.coefficients().detach(), expected, atol=1e-5)
    assert not torch.allclose(updated.model.A, saved.model.A, atol=1e-4)

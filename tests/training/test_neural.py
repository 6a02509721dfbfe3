import functools
import os
import socket
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from hydra.utils import instantiate
from lightning.pytorch.loggers import TensorBoardLogger
from neural_cases import EDGES, NODES, fused, noise
from omegaconf import OmegaConf
from torch.testing import assert_close
from torch_geometric.data import Data

from tvlds import fit
from tvlds.errors import InputError
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Session
from tvlds.training.neural import Windows
from tvlds.training.neural_fitters import HybridFitter

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
SMALL = HybridFitter(
    lam=1.0, context=2, hidden=8, layers=1, lr=0.02, batch_size=15, steps_per_epoch=4
)


def network(test_shift=0.0):
    """Each node follows its own past and, which a GraphLDS cannot see, its grid neighbours'."""
    x = noise(NODES, 160, 1)
    adjacency = torch.zeros(NODES, NODES).double()
    adjacency[EDGES[0], EDGES[1]] = adjacency[EDGES[1], EDGES[0]] = 1
    own = torch.where(torch.arange(NODES) < 6, 0.25, -0.25).diag()
    for t in range(1, 160):
        x[:, t] += (own + 0.7 * adjacency / adjacency.sum(1, keepdim=True)) @ x[:, t - 1]
    x[3, 20:30] = x[:, 50] = torch.nan
    x[:, -20:] += test_shift
    data = Data(x=x, edge_index=torch.tensor(EDGES))
    return NetworkDataModule(data, val=30, test=20, buffer=0)


def run(fitter, folder, data=None, **options):
    options = {"accelerator": "cpu", "devices": 1, "enable_progress_bar": False} | options
    torch.manual_seed(0)
    return fitter(data or network(), Session(folder, TensorBoardLogger(folder), 0, options))


def validation_error(predict, context):
    x = network().series("val", context)
    return (predict(x[:, :-1]) - x[:, context:]).square().mean()


def test_windows_skip_steps_without_a_target():
    x = torch.arange(12.0).view(2, 6, 1)
    x[:, 3] = x[0, 4] = torch.nan
    windows = Windows(x, 2)
    assert len(windows) == 3
    assert_close(windows[[2, 0]], torch.stack([x[:, 3:], x[:, :3]]), equal_nan=True)


def test_the_hybrid_learns_what_the_linear_fit_cannot_and_stays_fused(tmp_path):
    fitted = run(replace(SMALL, epochs=10), tmp_path)
    linear = fit(network().series("train"), EDGES, fitted.lam).model
    assert validation_error(fitted.predict, 2) < 0.92 * validation_error(linear, 1)
    assert fitted.model is fitted.network.lds and fused(fitted.model.A).any()


def test_the_exact_fit_is_kept_if_training_does_not_help(tmp_path):
    fitted = run(replace(SMALL, lr=30.0, lam=0.3, patience=2), tmp_path)
    assert fitted.details == {"epochs": 2, "best_epoch": 0} and "never" in fitted.notes[0]
    expected = fit(network().series("train"), EDGES, 0.3).A
    assert_close(fitted.model.A, expected, atol=1e-6, rtol=0)


def test_a_resumed_run_is_identical_and_the_test_period_plays_no_part(tmp_path):
    whole = run(replace(SMALL, epochs=4), tmp_path / "whole")
    run(replace(SMALL, epochs=2), tmp_path / "parts", network(test_shift=5.0))
    resumed = run(replace(SMALL, epochs=4), tmp_path / "parts", network(test_shift=5.0))
    assert whole.details == resumed.details and whole.details["best_epoch"] > 2
    assert_close(resumed.network.state_dict(), whole.network.state_dict(), rtol=0, atol=0)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the processes are forked")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_two_processes_give_the_same_model_as_one(tmp_path, monkeypatch):
    # The processes meet through a file and talk over the loopback interface.
    loopback = next(name for _, name in socket.if_nameindex() if name.startswith("lo"))
    meet = functools.partial(
        torch.distributed.init_process_group, init_method=(tmp_path / "store").as_uri()
    )
    monkeypatch.setattr(torch.distributed, "init_process_group", meet)
    environment = {"GLOO_SOCKET_IFNAME": loopback, "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": "0"}
    for name, value in environment.items():
        monkeypatch.setenv(name, value)

    fitter = replace(SMALL, epochs=3)
    one = run(fitter, tmp_path / "one")
    two = run(fitter, tmp_path / "two", devices=2, strategy="ddp_fork")
    assert one.details == two.details and one.details["best_epoch"] > 0
    assert_close(two.network.state_dict(), one.network.state_dict(), atol=1e-5, rtol=0)
    assert fused(one.model.A).any() and fused(two.model.A).equal(fused(one.model.A))


@pytest.mark.parametrize("name", ["hybrid", "network", "context"])
def test_each_config_states_its_fitters_defaults_and_trains(name, tmp_path):
    fitter = instantiate(OmegaConf.load(Path(__file__).parents[2] / f"configs/model/{name}.yaml"))
    assert fitter == replace(type(fitter)(), **({} if name == "network" else {"bias": False}))
    fitted = run(replace(fitter, epochs=1, steps_per_epoch=3), tmp_path, enable_progress_bar=True)
    assert fitted.name == name
    x = network().series("val", fitted.context)[:, : fitted.context + 4]
    predictions = fitted.predict(x)
    assert predictions.shape == (NODES, 5, 1) and predictions.any()
    assert_close(predictions[:, 1:2], fitted.predict(x[:, 1 : fitted.context + 1]))


@pytest.mark.parametrize(
    ("change", "message"),
    [({"epochs": 0}, "model.epochs is 0"), ({"lr": "fast"}, "model.lr"), ({"lags": 3}, "at least")],
)
def test_bad_settings(change, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run(replace(SMALL, **change), tmp_path)

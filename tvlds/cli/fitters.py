"""Run the chosen model's fitter, and the paper's TV estimator beside any other."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import lightning as L
import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate

from tvlds.cli.dashboard import RunLogger
from tvlds.errors import InputError
from tvlds.report import PathTrace
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Fitter, Session


class TraceRecorder(L.Callback):
    """Feeds each λ's coefficients to the report's map, and survives a resume."""

    def __init__(self, data: NetworkDataModule) -> None:
        self.trace = PathTrace(data.data)

    def on_validation_end(self, trainer: L.Trainer, pl_module: Any) -> None:
        if not trainer.sanity_checking:
            row, coef = pl_module.history[-1], pl_module.model.coefficients().detach()
            self.trace.record(row["lam"], coef, row["train_mse"], row["val_mse"])

    def state_dict(self) -> dict[str, Any]:
        return self.trace.state_dict()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.trace.load_state_dict(state_dict)


def build_fitter(settings: dict[str, Any]) -> Fitter:
    """Instantiate the `model` config."""
    try:
        return instantiate(settings["model"], _convert_="all")
    except InstantiationException as error:
        raise InputError(f"The model's settings are wrong: {error.__cause__ or error}") from error


@contextmanager
def open_session(
    settings: dict[str, Any], work: Path, name: str, recorder: TraceRecorder
) -> Iterator[Session]:
    """A seeded session that keeps its checkpoints and events in subdirectories called `name`."""
    logger = RunLogger(work / "tensorboard", name="", version=name, default_hp_metric=False)
    checkpoints = work / "checkpoints" / name
    checkpoints.mkdir(parents=True, exist_ok=True)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(settings["seed"])
        try:
            yield Session(checkpoints, logger, settings["seed"], settings["trainer"], [recorder])
        finally:
            logger.finalize("success")

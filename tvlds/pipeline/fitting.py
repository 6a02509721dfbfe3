"""Run the chosen model's fitter, and the paper's TV estimator beside any other."""

from __future__ import annotations

import gc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import lightning as L
import torch

from tvlds.errors import InputError, warn
from tvlds.pipeline.settings import Settings
from tvlds.report import PathTrace
from tvlds.training.dashboard import run_logger
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Fitted, Session
from tvlds.training.path_fitter import PathFitter

MANY_NODES = 10_000


@dataclass(frozen=True)
class Fits:
    """The models of a run.

    Attributes:
        chosen: the model that the settings name.
        tv: the paper's estimator, which may be `chosen` itself. None if the data is too
            short or too ragged for it, and `chosen` is a forecaster that does not need it.
        trace: for the report's map, the path of the saved model if it has one, or else TV's.
    """

    chosen: Fitted
    tv: Fitted | None
    trace: PathTrace | None

    @property
    def by_folder(self) -> dict[str, Fitted]:
        """Each distinct fit, under the name of its folder of checkpoints and events."""
        beside = {} if self.tv is None or self.tv is self.chosen else {"tv": self.tv}
        return {"model": self.chosen, **beside}

    @property
    def saved(self) -> Fitted:
        """The fit behind model.pt, the tables and the report."""
        has_own = self.chosen.model is not None or self.chosen.forecaster is not None
        return self.chosen if has_own or self.tv is None else self.tv


def fit_models(data: NetworkDataModule, settings: Settings, work: Path) -> Fits:
    """Fit, keeping checkpoints and events in `work` and resuming from those that are there."""
    recorder = TraceRecorder(data)
    with _session(work, "model", settings, recorder) as session:
        chosen = settings.model(data, session)
    tv: Fitted | None = chosen
    if chosen.forecaster is not None and (obstacle := _obstacle_to_tv(data)):
        warn(f"The paper's estimator and least squares are left out of the test. {obstacle}")
        return Fits(chosen, None, None)
    if chosen.name != "tv":
        # The trainer's settings are the chosen model's, and must not change its rival.
        shown = settings.trainer.get("enable_progress_bar", True)
        rival = replace(settings, trainer={"accelerator": "cpu", "enable_progress_bar": shown})
        spare = TraceRecorder(data)
        with _session(work, "tv", rival, spare) as session, warnings.catch_warnings():
            if chosen.forecaster is not None:  # nothing that the user gets depends on this λ
                warnings.filterwarnings("ignore", "The best λ")
            tv = PathFitter()(data, session)
        recorder = recorder if chosen.history and chosen.model else spare
    if data.num_nodes >= MANY_NODES:
        gc.collect()  # a trainer is full of cycles, which hold its batches and optimizer
    return Fits(chosen, tv, recorder.trace)


def _obstacle_to_tv(data: NetworkDataModule) -> str | None:
    try:
        data.moments("train"), data.moments("val")
    except InputError as error:
        return str(error)
    return None


class TraceRecorder(L.Callback):
    """Feeds each λ's coefficients to the report's map, and survives a resume."""

    def __init__(self, data: NetworkDataModule) -> None:
        self.trace = PathTrace(data.data, lags=data.lags)

    def on_validation_end(self, trainer: L.Trainer, pl_module: Any) -> None:
        if not trainer.sanity_checking:
            row, coef = pl_module.history[-1], pl_module.model.coefficients().detach()
            self.trace.record(row["lam"], coef, row["train_mse"], row["val_mse"])

    def state_dict(self) -> dict[str, Any]:
        return self.trace.state_dict()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.trace.load_state_dict(state_dict)


@contextmanager
def _session(
    work: Path, name: str, settings: Settings, recorder: TraceRecorder
) -> Iterator[Session]:
    """A seeded session that keeps its checkpoints and events in subdirectories called `name`."""
    checkpoints = work / "checkpoints" / name
    checkpoints.mkdir(parents=True, exist_ok=True)
    with torch.random.fork_rng(devices=[]), run_logger(work, name) as logger:
        torch.manual_seed(settings.seed)
        options, steps = dict(settings.trainer), settings.forecast.steps
        yield Session(checkpoints, logger, settings.seed, options, [recorder], steps)

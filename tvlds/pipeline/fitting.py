"""Run the chosen model's fitter, and the paper's TV estimator beside any other."""

from __future__ import annotations

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lightning as L
import torch

from tvlds.pipeline.settings import Settings
from tvlds.report import PathTrace
from tvlds.training.dashboard import run_logger
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Fitted, Session
from tvlds.training.path_fitter import PathFitter


@dataclass(frozen=True)
class Fits:
    """The models of a run.

    Attributes:
        chosen: the model that the settings name.
        tv: the paper's estimator, which may be `chosen` itself.
        trace: for the report's map, the path of the saved model if it has one, or else TV's.
    """

    chosen: Fitted
    tv: Fitted
    trace: PathTrace

    @property
    def by_folder(self) -> dict[str, Fitted]:
        """Each distinct fit, under the name of its folder of checkpoints and events."""
        return {"model": self.chosen} | ({} if self.tv is self.chosen else {"tv": self.tv})

    @property
    def saved(self) -> Fitted:
        """The fit behind model.pt, the tables and the report."""
        return self.tv if self.chosen.model is None else self.chosen


def fit_models(data: NetworkDataModule, settings: Settings, work: Path) -> Fits:
    """Fit, keeping checkpoints and events in `work` and resuming from those that are there."""
    recorder = TraceRecorder(data)
    with _session(work, "model", settings.seed, settings.trainer, recorder) as session:
        chosen = tv = settings.model(data, session)
    if chosen.name != "tv":
        # The trainer's settings are the chosen model's, and must not change its rival.
        shown = settings.trainer.get("enable_progress_bar", True)
        options = {"accelerator": "cpu", "enable_progress_bar": shown}
        if not (chosen.history and chosen.model):
            recorder = TraceRecorder(data)
        beside = None if recorder.trace.rows else recorder
        with _session(work, "tv", settings.seed, options, beside) as session:
            tv = PathFitter()(data, session)
    gc.collect()  # a trainer is full of cycles, which hold its batches and optimizer
    return Fits(chosen, tv, recorder.trace)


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


@contextmanager
def _session(
    work: Path, name: str, seed: int, options: Mapping[str, Any], recorder: TraceRecorder | None
) -> Iterator[Session]:
    """A seeded session that keeps its checkpoints and events in subdirectories called `name`."""
    checkpoints = work / "checkpoints" / name
    checkpoints.mkdir(parents=True, exist_ok=True)
    with torch.random.fork_rng(devices=[]), run_logger(work, name) as logger:
        torch.manual_seed(seed)
        yield Session(checkpoints, logger, seed, dict(options), [recorder] if recorder else [])

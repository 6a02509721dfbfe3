"""What a run found, and the notes and metrics that follow from it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

from tvlds.forecasting.answers import Answers
from tvlds.forecasting.cautions import short_coverage
from tvlds.pipeline.evaluation import Evaluation, dominant_reading, worse_than_persistence
from tvlds.pipeline.fitting import Fits
from tvlds.pipeline.settings import Settings
from tvlds.training.datamodule import PERIODS, NetworkDataModule

METRICS_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Results:
    """Everything that a run's files are written from.

    Attributes:
        config: the data's source and the settings, as config.yaml records them.
        warned: the warnings that were raised during the run.
    """

    data: NetworkDataModule
    settings: Settings
    config: Mapping[str, Any]
    fits: Fits
    evaluation: Evaluation
    answers: Answers
    warned: Sequence[str]

    @property
    def title(self) -> str:
        source = self.config["data"]
        if source["kind"] == "simulated":
            return "A simulated network"
        path = source.get("path")
        first = path[0] if isinstance(path, list) else path
        return Path(first).name if first not in (None, "???") else ", ".join(self.variables)

    @property
    def variables(self) -> list[str]:
        return self.data.data.variables

    @cached_property
    def alerts(self) -> list[str]:
        """Sentences that come first: the model lost to the last value, or its intervals failed."""
        lost = worse_than_persistence(self.evaluation, self.fits)
        return lost + short_coverage(self.answers.backtest)

    @cached_property
    def fit_notes(self) -> list[str]:
        """Sentences on how the models were fitted."""
        fits = self.fits
        notes = [note for fit in fits.by_folder.values() for note in fit.notes]
        notes += [*self.warned, *dominant_reading(self.data)]
        if fits.chosen is not fits.saved:
            notes.append(
                f"The forecast of {fits.chosen.name} is in network_forecast.csv and its weights "
                "are in checkpoints. model.pt, the other tables and the report describe the TV fit."
            )
        if self.settings.transform.log:
            notes.append(
                "The fit is on logarithms, so the column `mean` of a forecast is its median. "
                "transform.log=false fits the values themselves."
            )
        if self.data.source.edge_index is None and fits.chosen.forecaster is None:
            notes.append(
                "No graph was given, so each node is joined to those whose training series move "
                f"most like its own ({self.data.graph.num_edges:,} edges)."
            )
        said = {*self.data.data.notes, *self.answers.warnings}
        return [note for note in dict.fromkeys(notes) if note not in said]

    @property
    def run_notes(self) -> list[str]:
        """Every sentence but the alerts and those from reading the data."""
        said = {*self.alerts, *self.data.data.notes}
        return [note for note in self.fit_notes + self.answers.warnings if note not in said]

    @property
    def cautions(self) -> list[str]:
        """Every sentence but the alerts and those that only say what was read."""
        return [*getattr(self.data.data, "cautions", ()), *self.run_notes]

    @property
    def notes(self) -> list[str]:
        """Every sentence, the alerts first."""
        return [*self.alerts, *self.data.data.notes, *self.run_notes]

    @cached_property
    def metrics(self) -> dict[str, Any]:
        """The contents of metrics.json."""
        data, saved, scores = self.data, self.fits.saved, self.evaluation.one_step
        # A model that averages over many λ is given the λ of the TV fit beside it.
        exact = self.fits.tv if saved.penalty == "tuned" or saved.model is None else saved
        model, state = saved.model, self.answers.forecaster.state
        metrics = {
            "format": METRICS_FORMAT,
            "nodes": data.num_nodes,
            "edges": state.graph.num_edges,
            "variables": self.variables,
            "model": saved.name,
            "lags": state.lags if model is None else model.lags,
            "bias": state.bias if model is None else model.b is not None,
            "lam": exact and exact.lam,
            "kkt": exact and exact.kkt if model is None else saved.kkt,
            "test_mse": scores.mse,
            "test_mse_scaled": scores.scaled,
            "test_mse_by_variable": {
                name: dict(zip(self.variables, errors, strict=True))
                for name, errors in scores.by_variable.items()
            },
            "test_points": scores.points,
            "test_mse_by_horizon": self.evaluation.mse_by_horizon,
            "test_points_by_horizon": [each.points for each in self.evaluation.horizons],
            "periods": periods(data),
            "fits": {
                fit.name: {"lam": fit.lam, **fit.details} for fit in self.fits.by_folder.values()
            },
            "notes": self.notes,
        }
        truth = getattr(data.data, "A", None)
        truth = truth if data.transform.is_identity else None
        if model is not None and truth is not None and truth.shape == model.A.shape:
            metrics["parameter_mse"] = (model.A.detach() - truth).square().sum((1, 2)).mean()
        further = {k: v for k, v in self.answers.metrics().items() if k not in metrics}
        return plain(metrics | further)


def periods(data: NetworkDataModule) -> dict[str, dict[str, Any]]:
    """For each period, its first and last time and how much there is to predict in it."""
    described = {}
    for period in PERIODS:
        count = data.transitions(period)
        first, last = data.data.times[getattr(data.splits, period)][[0, -1]].astype(str)
        described[period] = {
            "first": first,
            "last": last,
            "transitions": int(count.sum()),
            "nodes": int(count.count_nonzero()),
        }
    return described


def describe_periods(described: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """One line for each of the `periods`."""
    line = "{name:<10} {first} to {last}: {transitions:,} transitions at {nodes:,} nodes"
    return [line.format(name=PERIODS[period], **facts) for period, facts in described.items()]


def plain(value: Any) -> Any:
    """Strict JSON values: lists for arrays, and null for a number that is not finite."""
    if isinstance(value, torch.Tensor | np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)

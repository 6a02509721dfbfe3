"""The files that a run leaves."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from omegaconf import OmegaConf

from tvlds.cli import console
from tvlds.cli.settings import input_files
from tvlds.design.timeaxis import future_times
from tvlds.files import atomic_path
from tvlds.forecasting import Forecaster, Recipe, answer
from tvlds.forecasting.bootstrap import PATCH_NODES
from tvlds.forecasting.csv import write_csv
from tvlds.report import PathTrace, write_report
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Fitted
from tvlds.training.scoring import Scores

METRICS_FORMAT = 1
# The default bootstrap refits about this many coefficients in all, and at most 100 times.
BOOTSTRAP_BUDGET = 2_000_000


@dataclass
class Results:
    """Everything that a run found. `fits` holds the chosen model, then TV if that is another."""

    data: NetworkDataModule
    fits: list[Fitted]
    scores: Scores
    trace: PathTrace
    notes: list[str]

    @property
    def saved(self) -> Fitted:
        """The linear model behind model.pt, the tables and the report."""
        return next(fit for fit in self.fits if fit.model is not None)


def write_config(settings: dict[str, Any], work: Path) -> None:
    with atomic_path(work / "config.yaml") as partial:
        partial.write_text(OmegaConf.to_yaml(settings), encoding="utf-8")


def write_outputs(results: Results, settings: dict[str, Any], work: Path) -> None:
    """Write the model, the tables, the report and the metrics. Adds to `results.notes`."""
    data, saved, chosen, tv = results.data, results.saved, results.fits[0], results.fits[-1]
    assert saved.model is not None and tv.model is not None
    splits = data.splits
    if chosen is not saved:
        write_csv(_network_forecast(chosen, data, settings), work / "network_forecast.csv")
        results.notes.append(
            f"The forecast of {chosen.name} is in network_forecast.csv and its weights are in "
            "checkpoints. model.pt, the other tables and the report describe the TV fit."
        )
    if data.transform.log:
        results.notes.append(
            "The fit is on logarithms, so the column `mean` of a forecast is its median. "
            "transform.log=false fits the values themselves."
        )
    write_csv(pd.DataFrame(saved.history or tv.history), work / "path.csv")

    recipe = Recipe(saved.lam, saved.penalty, saved.settings)
    forecaster = Forecaster.from_fit(
        saved.network or saved.model,
        data.data,
        recipe,
        transform=data.transform,
        fitted=slice(
            splits.train.start, (splits.val if saved.uses_validation else splits.train).stop
        ),
        calibration=splits.val,
    )
    answers = answer(
        forecaster,
        data.data,
        test=splits.test,
        **settings["forecast"],
        replicates=_replicates(results, settings["regimes"]["replicates"]),
        tolerance=settings["regimes"]["tolerance"],
        seed=settings["seed"],
        # A tuned or a neural fit smooths over boundaries, and has no bootstrap.
        regimes_from=None if saved.history else (tv.model, Recipe(tv.lam)),
    )
    answers.write(work)
    files = input_files(settings)
    write_report(
        answers,
        data.data,
        work / "report.html",
        test_mse=results.scores.mse,
        test_errors=results.scores.by_step,
        key=saved.name,
        trace=results.trace,
        notes=[*console.describe_periods(data), *results.notes],
        title=files[0].name if files else "A simulated network",
    )
    results.notes += answers.warnings
    metrics = _metrics(results)
    metrics |= {key: value for key, value in answers.metrics().items() if key not in metrics}
    with atomic_path(work / "metrics.json") as partial:
        text = json.dumps(_plain(metrics), indent=2, ensure_ascii=False, allow_nan=False)
        partial.write_text(text + "\n", encoding="utf-8")


def _replicates(results: Results, asked: int | None) -> int:
    if asked is not None:
        return asked
    model = results.fits[-1].model
    assert model is not None
    patch = min(model.num_nodes, PATCH_NODES)
    affordable = BOOTSTRAP_BUDGET // (patch * model.dim * model.num_features)
    if affordable >= 20:
        return min(affordable, 100)
    results.notes.append(
        "The stability of boundaries was not estimated, as each replicate costs a full fit. "
        "regimes.replicates=20 asks for it."
    )
    return 0


def _metrics(results: Results) -> dict[str, Any]:
    data, saved, scores = results.data, results.saved, results.scores
    assert saved.model is not None
    variables = data.data.variables
    metrics = {
        "format": METRICS_FORMAT,
        "nodes": data.num_nodes,
        "edges": data.graph.num_edges,
        "variables": variables,
        "model": saved.name,
        "lags": saved.model.lags,
        "bias": saved.model.b is not None,
        # A tuned model averages over many λ, so the one of the TV fit beside it stands here.
        "lam": results.fits[-1].lam if saved.penalty == "tuned" else saved.lam,
        "kkt": saved.kkt,
        "test_mse": scores.mse,
        "test_mse_scaled": scores.scaled,
        "test_mse_by_variable": {
            name: dict(zip(variables, errors, strict=True))
            for name, errors in scores.by_variable.items()
        },
        "test_points": scores.points,
        "periods": console.periods(data),
        "fits": {fit.name: {"lam": fit.lam, **fit.details} for fit in results.fits},
        "notes": [*data.data.notes, *results.notes],
    }
    truth = getattr(data.data, "A", None)
    if truth is not None and truth.shape == saved.model.A.shape and data.transform.is_identity:
        metrics["parameter_mse"] = (saved.model.A.detach() - truth).square().sum((1, 2)).mean()
    return metrics


@torch.no_grad()
def _network_forecast(
    fit: Fitted, data: NetworkDataModule, settings: dict[str, Any]
) -> pd.DataFrame:
    """Feed a non-linear model its own predictions, which also stand in for its recent gaps."""
    assert fit.predict is not None
    steps, context = settings["forecast"]["steps"], fit.context
    series = data.transform(data.x[:, -2 * context :])
    series = torch.cat([series, series.new_full((data.num_nodes, steps, data.dim), torch.nan)], 1)
    for step in range(context, series.shape[1]):
        predicted = fit.predict(series[:, step - context : step])[:, -1].to(series)
        series[:, step] = torch.where(series[:, step].isnan(), predicted, series[:, step])
    axes = [data.data.node_ids, future_times(data.data.times, steps), data.data.variables]
    index = pd.MultiIndex.from_product(axes, names=["node", "time", "variable"])
    mean = data.transform.inverse(series[:, -steps:]).flatten().numpy()
    return pd.DataFrame({"mean": mean}, index).reset_index()


def _plain(value: Any) -> Any:
    """Strict JSON values: lists for arrays, and null for a number that is not finite."""
    if isinstance(value, torch.Tensor | np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

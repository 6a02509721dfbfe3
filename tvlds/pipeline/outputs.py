"""The files that a run leaves."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from omegaconf import OmegaConf

from tvlds.files import atomic_path
from tvlds.forecasting.csv import write_csv
from tvlds.pipeline.answering import network_forecast
from tvlds.pipeline.results import Results, describe_periods
from tvlds.report import write_report
from tvlds.training.dashboard import log_curves, log_notes, log_pictures, run_logger, share_curves
from tvlds.training.quiet import quiet_libraries


def write_config(config: Mapping[str, Any], work: Path) -> None:
    with atomic_path(work / "config.yaml") as partial:
        partial.write_text(OmegaConf.to_yaml(_literal(config)), encoding="utf-8")


def write_outputs(results: Results, work: Path) -> None:
    """Write the model, the tables, the pictures, the report and, last, the metrics."""
    fits = results.fits
    if fits.chosen is not fits.saved:
        table = network_forecast(fits.chosen, results.data, results.settings.forecast.steps)
        write_csv(table, work / "network_forecast.csv")
    if history := fits.saved.history or (fits.tv and fits.tv.history):
        write_csv(pd.DataFrame(history), work / "path.csv")
    results.answers.write(work)
    with quiet_libraries():
        _write_dashboard(results, work)
    write_page(results, work / "report.html")
    with atomic_path(work / "metrics.json") as partial:
        text = json.dumps(results.metrics, indent=2, ensure_ascii=False, allow_nan=False)
        partial.write_text(text + "\n", encoding="utf-8")


def write_page(results: Results, path: Path) -> None:
    write_report(
        results.answers,
        results.data.data,
        path,
        test_mse=results.evaluation.one_step.mse,
        test_errors=results.evaluation.one_step.by_step,
        test_mse_by_horizon=results.evaluation.mse_by_horizon,
        scaled=results.evaluation.one_step.scaled,
        alerts=results.alerts,
        key=results.fits.saved.name,
        trace=results.fits.trace,
        notes=[*describe_periods(results.metrics["periods"]), *results.fit_notes],
        title=results.title,
    )


def _write_dashboard(results: Results, work: Path) -> None:
    for folder, fit in results.fits.by_folder.items():
        with run_logger(work, folder) as logger:
            log_pictures(logger, fit, results.data)
            if fit is not results.fits.chosen:
                continue
            metrics = results.metrics
            by_horizon = metrics["test_mse_by_horizon"].items()
            log_curves(logger, {f"test_mse_by_horizon/{name}": each for name, each in by_horizon})
            log_curves(logger, {"coverage_by_horizon": metrics.get("coverage_by_horizon", [])})
            log_curves(logger, share_curves(results.answers.forecaster))
            log_notes(logger, results.notes)
            errors = results.evaluation.one_step.mse.items()
            logger.log_summary(dict(results.config), {f"test_mse/{k}": v for k, v in errors})


def _literal(value: Any) -> Any:
    """Escape `${`, which would be read back as an interpolation."""
    if isinstance(value, Mapping):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_literal(item) for item in value]
    return value.replace("${", r"\${") if isinstance(value, str) else value

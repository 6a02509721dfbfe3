"""What a run adds to TensorBoard beyond the scalars: pictures and hyperparameters."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.figure import Figure

from tvlds.report import coefficient_figure
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Fitted

_PANELS: tuple[tuple[str, dict[str, str | None]], ...] = (
    ("mean squared error", {"train_mse": "training", "val_mse": "validation"}),
    ("total variation", {"total_variation": None}),
    ("fused groups", {"groups": None}),
    ("KKT residual", {"kkt": None}),
)


class RunLogger(TensorBoardLogger):
    """Holds the hyperparameters back, to log the whole config once with the final metrics."""

    def log_hyperparams(self, *args: Any, **kwargs: Any) -> None:
        pass

    def save(self) -> None:
        """Write no hparams.yaml: the run has its config.yaml."""

    def log_summary(self, settings: dict[str, Any], metrics: dict[str, float]) -> None:
        super().log_hyperparams(settings, metrics)


@contextmanager
def run_logger(work: Path, name: str) -> Iterator[RunLogger]:
    """A logger that writes to `work/tensorboard/name`, and is closed at the end."""
    logger = RunLogger(work / "tensorboard", name="", version=name, default_hp_metric=False)
    try:
        yield logger
    finally:
        logger.finalize("success")


def log_pictures(logger: TensorBoardLogger, fitted: Fitted, data: NetworkDataModule) -> None:
    """Draw the path against λ, and the selected coefficients on the graph."""
    if fitted.history:
        logger.experiment.add_figure("path", path_figure(fitted), close=False)
    if fitted.model is not None:
        figure = coefficient_figure(
            fitted.model.coefficients().detach().numpy(),
            data.graph,
            pos=data.data.pos,
            spherical=data.data.spherical,
            variables=data.data.variables,
            lags=fitted.model.lags,
        )
        logger.experiment.add_figure("coefficients", figure, close=False)


def path_figure(fitted: Fitted) -> Figure:
    """The scalars against λ itself; TensorBoard can only put the epoch on that axis."""
    figure = Figure(figsize=(9, 6), layout="constrained")
    rows = fitted.history
    lams = np.array([row["lam"] for row in rows])
    best = min(rows, key=lambda row: row["val_mse"])["lam"]
    for axes, (title, curves) in zip(figure.subplots(2, 2, sharex=True).flat, _PANELS, strict=True):
        for key, label in curves.items():
            axes.plot(lams, [row.get(key, np.nan) for row in rows], ".-", label=label)
        axes.axvline(best, color="0.4", linestyle="--", linewidth=1, label="selected")
        axes.set(title=title, xlabel="λ", xscale="log" if lams.min() > 0 else "linear")
    figure.axes[0].legend(frameon=False)
    figure.axes[2].set_yscale("log" if "groups" in rows[0] else "linear")
    figure.axes[3].set_yscale("symlog", linthresh=1e-16)
    figure.axes[3].set_ylim(0, 1e-4)
    return figure

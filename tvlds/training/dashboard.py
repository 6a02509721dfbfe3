"""What a run adds to TensorBoard after the fit: pictures, curves, notes and hyperparameters."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from lightning.pytorch.loggers import TensorBoardLogger
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from tvlds.forecasting import Forecaster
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
        figure.set_layout_engine("none")  # it would double the time of drawing
        logger.experiment.add_figure("coefficients", figure, close=False)


def log_curves(logger: TensorBoardLogger, curves: Mapping[str, Sequence[float | None]]) -> None:
    """Log each curve as a scalar whose step is the horizon, from 1."""
    for tag, values in curves.items():
        for step, value in enumerate(values, start=1):
            if value is not None:
                logger.experiment.add_scalar(tag, value, step)


def log_notes(logger: TensorBoardLogger, notes: Sequence[str]) -> None:
    """Log the notes as a Markdown code block, in which names from the user's files stay text."""
    lines = (" ".join(note.split()) for note in notes)
    blocks = (
        textwrap.fill(line, 110, initial_indent=" " * 4, subsequent_indent=" " * 6)
        for line in lines
    )
    logger.experiment.add_text("notes", "\n".join(blocks))


def share_curves(forecaster: Forecaster) -> dict[str, list[float]]:
    """Each kind of regressor's share in the forecast by horizon, averaged over the variables."""
    table = forecaster.contributions()
    if table.empty:
        return {}
    shares = table.pivot_table("share", "horizon", "term", observed=True)
    return {f"share_by_horizon/{term}": shares[term].tolist() for term in shares}


def path_figure(fitted: Fitted) -> Figure:
    """The scalars against λ itself; TensorBoard can only put the epoch on that axis."""
    # A fixed layout and plain tick labels take a fifth of the time of matplotlib's defaults.
    figure = Figure(figsize=(9, 6))
    figure.subplots_adjust(0.08, 0.08, 0.98, 0.95, wspace=0.2, hspace=0.2)
    rows = fitted.history
    lams = np.array([row["lam"] for row in rows])
    best = min(rows, key=lambda row: row["val_mse"])["lam"]
    for axes, (title, curves) in zip(figure.subplots(2, 2, sharex=True).flat, _PANELS, strict=True):
        for key, label in curves.items():
            axes.plot(lams, [row.get(key, np.nan) for row in rows], ".-", label=label)
        axes.axvline(best, color="0.4", linestyle="--", linewidth=1, label="selected")
        axes.set(title=title, xscale="log" if lams.min() > 0 else "linear")
    figure.axes[0].legend(frameon=False)
    figure.axes[2].set_yscale("log" if "groups" in rows[0] else "linear")
    figure.axes[3].set_yscale("symlog", linthresh=1e-16)
    figure.axes[3].set(ylim=(0, 1e-4), yticks=[0, 1e-16, 1e-12, 1e-8, 1e-4])
    for axes in figure.axes[2:]:
        axes.set_xlabel("λ")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(NullLocator())
    return figure

"""What the user should know before trusting a model's answers."""

from __future__ import annotations

import numpy as np

from tvlds.forecasting.backtesting import Backtest
from tvlds.forecasting.forecaster import Forecaster
from tvlds.forecasting.intervals import FEWEST_ERRORS
from tvlds.forecasting.observations import some

FEWEST_OUTCOMES = 100
SHORTFALL = 0.1


def cautions(
    forecaster: Forecaster, radius: np.ndarray, bands: np.ndarray, x: np.ndarray
) -> list[str]:
    """Sentences on unstable systems, missing history and doubtful intervals; `x` is the data."""

    def named(mask: np.ndarray) -> str:
        nodes = np.flatnonzero(mask)
        return some([forecaster.node_ids[node] for node in nodes[:5]], len(nodes))

    notes = []
    if (radius >= 1).any():
        notes.append(
            f"Unstable dynamics at {named(radius >= 1)} (spectral radius up to "
            f"{radius.max():.3f}): a shock never dies out, so distrust long forecasts there. "
            "A trend in the data can cause this."
        )
    empty = forecaster.moments.count.numpy() == 0
    _, component = forecaster.model.graph.components()
    alone = np.bincount(component, ~empty)[component] == 0
    if (empty & ~alone).any():
        notes.append(
            f"No {forecaster.model.lags + 1} complete steps in a row at {named(empty & ~alone)}: "
            "the coefficients there come from the neighbours."
        )
    if alone.any():
        notes.append(
            f"Neither data nor a neighbour with data at {named(alone)}: "
            "the coefficients there mean nothing. Add an edge to a node with data."
        )
    stale = np.isnan(forecaster.history.x[:, -1]).all(axis=1)
    if stale.any():
        notes.append(
            f"No value at the last time step at {named(stale)}: forecasts there start from "
            "older values or from the long-run level, with wider intervals."
        )
    if (forecaster.engine.calibration.count < FEWEST_ERRORS).any():
        notes.append(
            f"Fewer than {FEWEST_ERRORS} held-out errors to calibrate on, so the intervals assume "
            "Gaussian noise and may be too narrow."
        )
    impossible = (np.fmin.reduce(x, axis=(0, 1)) >= 0) & (bands[1] < 0).any(axis=(0, 1))
    if impossible.any() and not forecaster.transform.log:
        names = some(
            [name for name, hit in zip(forecaster.variables, impossible, strict=True) if hit]
        )
        notes.append(
            f"Some intervals for {names} reach below zero, which the data never does. If it "
            "cannot, read those bounds as zero, or fit with transform.log=true."
        )
    if forecaster.recipe.penalty == "neural" and forecaster.engine.network is None:
        notes.append("The saved model and its forecasts are the linear part of the network alone.")
    return notes


def short_coverage(backtest: Backtest | None) -> list[str]:
    """A sentence if the intervals held far fewer test values than they promised."""
    if backtest is None:
        return []
    table = backtest.by_horizon
    short = table[
        (table["count"] >= FEWEST_OUTCOMES) & (table["coverage"] < backtest.level - SHORTFALL)
    ]
    if short.empty:
        return []
    worst = short.loc[short["coverage"].idxmin()]
    return [
        f"At horizon {worst['horizon']}, the {backtest.level:.0%} intervals for "
        f"{worst['variable']} held only {worst['coverage']:.0%} of the test values. "
        "The test period differs from the one they were calibrated on."
    ]

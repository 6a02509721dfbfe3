"""A rolling-origin backtest: forecast from each past moment, and score against what followed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvlds.arguments import as_count
from tvlds.errors import InputError
from tvlds.forecasting.engine import Engine
from tvlds.forecasting.estimation import sum_transitions
from tvlds.forecasting.observations import Observations, warn
from tvlds.forecasting.running import running_nodes
from tvlds.forecasting.tables import long_table
from tvlds.forecasting.updating import coefficients, with_coefficients

if TYPE_CHECKING:
    from tvlds.forecasting.forecaster import Forecaster

_SUMS = 7


@dataclass(frozen=True, eq=False)
class Backtest:
    """Errors in the user's units.

    Both tables have the columns `count` (forecasts whose outcome was observed), `rmse`, `mae`,
    `bias` (forecast minus outcome), `persistence_rmse` (of the last value seen), `coverage` and
    `width` (of the intervals).

    Attributes:
        by_horizon: one row per horizon and variable
        by_node: one row per node and variable, over all horizons
        origins: the number of origins
    """

    by_horizon: pd.DataFrame
    by_node: pd.DataFrame
    level: float
    origins: int


def first_step(forecaster: Forecaster, fresh: Observations, start: Any) -> int:
    """The position of the first step to forecast."""
    timeline = forecaster.network.timeline
    unseen = max(forecaster.fitted.stop, forecaster.calibrated.stop)
    if start is None:
        first = max(unseen, fresh.start + (fresh.start != forecaster.history.stop))
    else:
        first = timeline.position(start)
    if not max(fresh.start, min(fresh.start, forecaster.history.start) + 1) <= first < fresh.stop:
        begins, ends, asked = (
            timeline.times(at, at + 1)[0] for at in (fresh.start, fresh.stop - 1, first)
        )
        raise InputError(
            f"The data runs from {begins} to {ends}, which leaves nothing to forecast from {asked} "
            "on. Give later data, or a start inside it."
        )
    if first < unseen:
        warn("The backtest includes data the model was fitted or calibrated on, which flatters it.")
    return first


def backtest(
    forecaster: Forecaster,
    fresh: Observations,
    period: range,
    steps: int,
    level: float,
    every: int = 1,
    refit_every: int | None = None,
) -> Backtest:
    """Score the forecasts of the positions in `period` that are made from origins inside it."""
    steps = min(as_count(steps, "steps"), len(period))
    nodes, engine = running_nodes(forecaster, fresh, steps)
    multipliers = engine.calibration.multipliers(level, steps)
    start = max(period.start - engine.memory, min(fresh.start, forecaster.history.start))
    x = forecaster.history.continued(fresh, nodes, start, period.stop)
    origins = range(period.start - start, len(x[0]), as_count(every, "every"))
    stages: Iterable[tuple[Engine, range]] = [(engine, origins)]
    if refit_every is not None:
        stages = _refits(forecaster, fresh, nodes, origins, start, refit_every)

    dim = x.shape[-1]
    by_horizon, by_node = np.zeros((_SUMS, steps, dim)), np.zeros((_SUMS, len(nodes), dim))
    last = engine.user_level()
    for stage, its_origins in stages:
        for forecast in stage.run(x, its_origins, steps):
            rows, origin = forecast.rows, forecast.origin
            since = 0 if origin == origins[0] else origin - every
            for seen in x[rows, since:origin].swapaxes(0, 1):
                np.copyto(last[rows], seen, where=~np.isnan(seen))
            observed = x[rows, origin : origin + steps]
            ahead = observed.shape[1]
            terms = _terms(stage.bands(forecast, multipliers)[:, :, :ahead], observed, last[rows])
            by_horizon[:, :ahead] += terms.sum(axis=1)
            by_node[:, rows] += terms.sum(axis=2)

    variables, names = forecaster.variables, pd.Index(forecaster.node_ids)[nodes]
    return Backtest(
        long_table({"horizon": range(1, steps + 1), "variable": variables}, **_scores(by_horizon)),
        long_table({"node": names, "variable": variables}, **_scores(by_node)),
        level,
        len(origins),
    )


def _refits(
    forecaster: Forecaster,
    fresh: Observations,
    nodes: np.ndarray,
    origins: range,
    start: int,
    refit_every: int,
) -> Iterator[tuple[Engine, range]]:
    """For each run of origins, an engine fitted on all of `fresh` before the first of them."""
    model, moments = forecaster.model, None
    coef, done = coefficients(model), fresh.start
    for first in range(0, len(origins), as_count(refit_every, "refit_every")):
        stop = start + origins[first]
        added = np.full((model.num_nodes, stop - done + model.lags, model.dim), np.nan)
        fresh.paste(added, forecaster.history.nodes, done - model.lags, done - model.lags)
        if stop - fresh.start <= model.lags:
            raise InputError(
                "refit_every fits on the data before each origin, but the first has too little. "
                "Give the training data too, or a later start."
            )
        part = sum_transitions(model, forecaster.transform, added)
        moments, done = part if moments is None else moments + part, stop
        coef = forecaster.recipe.refit(moments, model.graph, coef)
        engine = forecaster.engine.with_model(with_coefficients(model, coef)).take(nodes)
        yield engine, origins[first : first + refit_every]


def _terms(bands: np.ndarray, observed: np.ndarray, last: np.ndarray) -> np.ndarray:
    mean, lower, upper = bands
    error = mean - observed
    covered = (lower <= observed) & (observed <= upper)
    naive = (last[:, None] - observed) ** 2
    terms = [np.ones_like(error), error**2, np.abs(error), error, naive, covered, upper - lower]
    return np.where(np.isnan(observed), 0, np.stack(terms))


def _scores(sums: np.ndarray) -> dict[str, np.ndarray]:
    count = sums[0]
    squared, absolute, bias, naive, coverage, width = sums[1:] / np.where(count > 0, count, np.nan)
    return {
        "count": count.astype(np.int64),
        "rmse": np.sqrt(squared),
        "mae": absolute,
        "bias": bias,
        "persistence_rmse": np.sqrt(naive),
        "coverage": coverage,
        "width": width,
    }

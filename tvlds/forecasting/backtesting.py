"""A rolling-origin backtest: forecast from each past moment, and score against what followed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tvlds.arguments import as_count
from tvlds.errors import InputError, warn
from tvlds.forecasting.intervals import interval_levels
from tvlds.forecasting.observations import Network, Observations
from tvlds.forecasting.running import own_bands
from tvlds.forecasting.state import State
from tvlds.forecasting.tables import band_columns, long_table

MOST_KEPT_FORECASTS = 10_000_000
HELD_OUT_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class Backtest:
    """Errors in the user's units.

    Both tables have the columns `count` (forecasts whose outcome was observed), `rmse`, `mae`,
    `bias` (forecast minus outcome), `persistence_rmse` (of the last value seen), `coverage` and
    `width` (of the intervals; with several levels `coverage_90` and so on).

    Attributes:
        by_horizon: one row per horizon and variable
        by_node: one row per node and variable, over all horizons
        origins: the number of origins
    """

    by_horizon: pd.DataFrame
    by_node: pd.DataFrame
    level: float | list[float]
    origins: int
    _forecasts: pd.DataFrame | None = field(default=None, repr=False)

    @property
    def forecasts(self) -> pd.DataFrame:
        """One row per forecast: node, cutoff, horizon, time, variable, observed, mean and bounds.

        `cutoff` is the last time that the forecast saw.

        Raises:
            InputError: if the backtest was too large to keep them
        """
        if self._forecasts is None:
            raise InputError(
                f"Only Forecaster.backtest keeps forecasts, and at most {MOST_KEPT_FORECASTS:,} "
                "of them. Give it fewer nodes or steps, or a larger every=."
            )
        return self._forecasts


def scored_period(
    network: Network, state: State, fresh: Observations, start: object, refit_every: int | None
) -> tuple[range, int | None]:
    """The positions to forecast, and the origins between refits.

    If the model has seen all of `fresh`, the default is its last steps, after one refit.
    """
    unseen = max(state.fitted.stop, state.calibrated.stop)
    if start is not None:
        first = network.timeline.position(start)
    elif unseen >= fresh.stop and state.refits_everything:
        first = fresh.stop - math.ceil(HELD_OUT_SHARE * (fresh.stop - fresh.start))
        refit_every = fresh.stop - first if refit_every is None else refit_every
    else:
        first = max(unseen, fresh.start + (fresh.start != state.history.stop))
    if not max(fresh.start, min(fresh.start, state.history.start) + 1) <= first < fresh.stop:
        raise InputError(
            f"The data runs from {network.time(fresh.start)} to {network.time(fresh.stop - 1)}, "
            f"which leaves nothing to forecast from {network.time(first)} on. Give later data, or "
            "a start inside it."
        )
    if first < unseen and (refit_every is None or not state.refits_everything):
        remedy = " With refit_every= it fits on the past alone." * state.refits_everything
        warn(
            "The backtest includes data the model was fitted or calibrated on, which flatters it."
            + remedy
        )
    return range(first, fresh.stop), refit_every


def backtest(
    network: Network,
    state: State,
    fresh: Observations,
    period: range,
    steps: int,
    level: float | Sequence[float],
    every: int = 1,
    refit_every: int | None = None,
    keep_forecasts: bool = False,
) -> Backtest:
    """Score the forecasts of the positions in `period` that are made from origins inside it."""
    steps, levels = min(as_count(steps, "steps"), len(period)), interval_levels(level)
    origins = range(period.start, period.stop, as_count(every, "every"))
    nodes = np.sort(fresh.nodes)
    stages: Iterable[tuple[State, range]] = [(state, origins)]
    if refit_every is not None:
        stages = _refits(state, fresh, origins, as_count(refit_every, "refit_every"))
    start = max(period.start - state.memory, min(fresh.start, state.history.start))
    x = state.history.merged_with(fresh, nodes, start, period.stop)

    dim, sums = x.shape[-1], 5 + 2 * len(levels)
    by_horizon, by_node = np.zeros((sums, steps, dim)), np.zeros((sums, len(nodes), dim))
    shape = len(nodes), len(origins), steps, dim
    keep_forecasts &= bool(np.prod(shape, dtype=float) <= MOST_KEPT_FORECASTS)
    kept = np.full((2 + 2 * len(levels), *shape), np.nan) if keep_forecasts else None
    last = state.long_run_mean()[nodes]
    for stage, its_origins in stages:
        for rows, bands in own_bands(stage, fresh, its_origins, steps, list(levels.values())):
            now = bands.origin - start
            since = 0 if bands.origin == origins[0] else now - every
            for seen in x[rows, since:now].swapaxes(0, 1):
                last[rows] = np.where(np.isnan(seen), last[rows], seen)
            observed = x[rows, now : now + steps]
            ahead = observed.shape[1]
            terms = _terms(bands.values[:, :, :ahead], observed, last[rows])
            by_horizon[:, :ahead] += terms.sum(axis=1)
            by_node[:, rows] += terms.sum(axis=2)
            if kept is not None:
                place = kept[:, :, origins.index(bands.origin)]
                place[0, rows, :ahead], place[1:, rows] = observed, bands.values

    variables, names = network.variables, pd.Index(network.node_ids)[nodes]
    horizons = range(1, steps + 1)
    return Backtest(
        long_table({"horizon": horizons, "variable": variables}, **_scores(by_horizon, levels)),
        long_table({"node": names, "variable": variables}, **_scores(by_node, levels)),
        float(levels[""]) if "" in levels else list(levels.values()),
        len(origins),
        None if kept is None else _forecast_rows(network, names, origins, kept, levels),
    )


def _refits(
    state: State, fresh: Observations, origins: range, size: int
) -> Iterator[tuple[State, range]]:
    """For each run of `size` origins, a state fitted on all of `fresh` before the first of them."""
    history = state.history
    if state.refits_everything and fresh is not history:  # It may as well read its history.
        span = history.nodes, min(history.start, fresh.start), fresh.stop
        inputs = None if history.inputs is None else history.merged_inputs(fresh, *span)
        fresh = history.starting_at(span[1], history.merged_with(fresh, *span), inputs)
    for first in range(0, len(origins), size):
        past = fresh.before(origins[first])
        if len(past.positions) < 3:
            raise InputError(
                "A refit needs at least 3 steps before its origin, but the first has fewer. "
                "Give the training data too, or a later start."
            )
        state = state.refitted(past)
        yield state, origins[first : first + size]


def _terms(bands: np.ndarray, observed: np.ndarray, last: np.ndarray) -> np.ndarray:
    error = bands[0] - observed
    terms = [np.ones_like(error), error**2, np.abs(error), error, (last[:, None] - observed) ** 2]
    for lower, upper in zip(bands[1::2], bands[2::2], strict=True):
        terms += [(lower <= observed) & (observed <= upper), upper - lower]
    return np.where(np.isnan(observed), 0, np.stack(terms))


def _scores(sums: np.ndarray, suffixes: Iterable[str]) -> dict[str, np.ndarray]:
    count = sums[0]
    squared, absolute, bias, naive, *intervals = sums[1:] / np.where(count > 0, count, np.nan)
    names = [name + suffix for suffix in suffixes for name in ("coverage", "width")]
    return {
        "count": count.astype(np.int64),
        "rmse": np.sqrt(squared),
        "mae": absolute,
        "bias": bias,
        "persistence_rmse": np.sqrt(naive),
        **dict(zip(names, intervals, strict=True)),
    }


def _forecast_rows(
    network: Network, names: pd.Index, origins: range, kept: np.ndarray, suffixes: Iterable[str]
) -> pd.DataFrame:
    """`kept` is the outcomes, then the bands: [columns, nodes, origins, steps, dim]."""
    steps, first = kept.shape[3], origins[0] - 1
    axes = {
        "node": names,
        "cutoff": [origin - 1 - first for origin in origins],
        "horizon": range(1, steps + 1),
        "variable": network.variables,
    }
    table = long_table(axes, observed=kept[0], **band_columns(kept[1:], suffixes))
    table = table[table["cutoff"] + table["horizon"] < origins.stop - first].reset_index(drop=True)
    times = network.timeline.times(first, origins[-1] + steps)
    table.insert(3, "time", times.take(table["cutoff"] + table["horizon"]))
    return table.assign(cutoff=times.take(table["cutoff"])).astype({"node": str, "variable": str})

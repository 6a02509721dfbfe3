"""A direct model in the user's terms: what it chose, rests on, and takes for the seasons."""

from __future__ import annotations

import numpy as np
import pandas as pd
import torch
from scipy.ndimage import uniform_filter1d
from scipy.sparse import csr_array

from tvlds.design.cycles import Season
from tvlds.design.running import CYCLE_DISCOUNT
from tvlds.errors import format_names
from tvlds.estimators.tuning.regression import ratio
from tvlds.forecasting.direct.choices import Choices
from tvlds.forecasting.direct.equation import (
    groups_of,
    interpolation,
)
from tvlds.forecasting.direct.fitting import Fit, Labels
from tvlds.forecasting.direct.preparation import departures
from tvlds.forecasting.observations import Network, Observations
from tvlds.forecasting.tables import long_table
from tvlds.graph.edges import as_array

_LABELS = {"day": "%H:%M", "week": "%a %H:%M", "month": "%d", "year": "%b %d"}


def describe(fit: Fit, choices: Choices, labels: Labels) -> str:
    """What was chosen, in one line."""
    names = [season.name for season in choices.seasons]
    parts = [f"season{'s' * (len(names) > 1)} {', '.join(names)}" if names else "no season"]
    if labels.inputs:
        parts.append(f"known inputs {format_names(labels.inputs)}")
    if led := len(np.unique(np.hstack([each.leaders[0] for each in fit.preparations]))):
        parts.append(f"leading neighbours at {led:,} node{'s' * (led > 1)}")
    differ = any(equation.gains.any() for equation in fit.equations)
    parts.append("node-wise coefficients" if differ else "coefficients shared by all nodes")
    return "; ".join(parts) + "; on logarithms" * choices.log


def contributions(fit: Fit, choices: Choices, network: Network) -> pd.DataFrame:
    """Each group's share in the mean absolute change that the shared coefficients forecast."""
    tables, horizons = [], np.arange(1, choices.steps + 1)
    for name, equation in zip(network.variables, fit.equations, strict=True):
        axes = {"variable": [name], "horizon": horizons, "term": groups_of(equation.regressors)}
        shares = interpolation(equation.horizons, horizons) @ equation.shares
        tables.append(long_table(axes, share=shares))
    return pd.concat(tables, ignore_index=True).astype({"variable": str, "term": str})


def seasonal_shape(
    fit: Fit, choices: Choices, history: Observations, network: Network
) -> pd.DataFrame:
    """Each season's mean effect at each phase, once trend, faults and inputs are taken out."""
    if not choices.seasons:
        return pd.DataFrame(columns=["season", "phase", "label", "node", "variable", "effect"])
    x = history.x.copy()
    node, position, variable = fit.faults[:3, fit.faults[1] >= history.start].astype(int)
    inside = position < history.stop
    x[node[inside], position[inside] - history.start, variable[inside]] = np.nan
    if history.inputs is not None and not choices.log:
        inputs = departures(torch.from_numpy(history.inputs[:, : x.shape[1]]), fit.typical_inputs)
        x -= np.stack([as_array(each.effect(inputs)) for each in fit.preparations], axis=-1)
    x, tables = x.transpose(1, 0, 2).reshape(x.shape[1], -1), []
    for season in choices.seasons:
        phases = season.phases(network.timeline, history.start, history.stop)
        effect = _mean_effects(x, phases, season.period)
        x = x - effect[phases]
        axes = {
            "season": [season.name],
            "phase": range(season.period),
            "node": network.node_ids,
            "variable": network.variables,
        }
        table = long_table(axes, effect=effect)
        labels = _phase_labels(season, phases, history, network)
        table.insert(2, "label", pd.Categorical(labels).take(table["phase"].to_numpy()))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _mean_effects(x: np.ndarray, phases: np.ndarray, period: int) -> np.ndarray:
    """From [time, series] to the mean departure from a cycle's centred mean, [period, series]."""
    seen = ~np.isnan(x)
    total, count = (
        uniform_filter1d(each, period, axis=0) for each in (np.nan_to_num(x), seen * 1.0)
    )
    # Near the ends, the level is that of the first or the last whole cycle.
    centre = np.arange(len(x)).clip(period // 2, len(x) - (period + 1) // 2)
    seen &= count[centre] > 0.5 / period
    departure = np.where(seen, x - ratio(total, count)[centre], 0)
    recency = CYCLE_DISCOUNT ** (np.arange(len(x))[::-1] // period)
    by_phase = csr_array((recency, (phases, np.arange(len(x)))), shape=(period, len(x)))
    effect = ratio(by_phase @ departure, by_phase @ seen)
    return effect - effect.mean(axis=0)


def _phase_labels(
    season: Season, phases: np.ndarray, history: Observations, network: Network
) -> list[str]:
    labels = [str(phase) for phase in range(season.period)]
    if season.calendar is not None:
        times = pd.DatetimeIndex(network.timeline.times(history.start, history.stop))
        pattern = (
            "%a" if season.calendar == "week" and season.period <= 7 else _LABELS[season.calendar]
        )
        for phase, first in zip(*np.unique(phases, return_index=True), strict=True):
            labels[phase] = times[first].strftime(
                "%b" if season.period <= 12 and season.calendar == "year" else pattern
            )
    return labels

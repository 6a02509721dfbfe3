"""A direct model in the user's terms: its tables, and what to distrust in it."""

from __future__ import annotations

import numpy as np
import pandas as pd
import torch
from scipy.ndimage import uniform_filter1d
from scipy.sparse import csr_array

from tvlds.design.cycles import Season
from tvlds.design.faults import screen
from tvlds.design.running import CYCLE_DISCOUNT
from tvlds.errors import format_names
from tvlds.estimators.tuning.regression import ratio
from tvlds.forecasting.direct.choices import Choices
from tvlds.forecasting.direct.equation import (
    WHOLE_CHANGE,
    groups_of,
    interpolation,
    term_of_each_column,
    varying_columns,
)
from tvlds.forecasting.direct.fitting import Fit, Labels
from tvlds.forecasting.direct.preparation import departures
from tvlds.forecasting.intervals import FEWEST_ERRORS
from tvlds.forecasting.observations import Network, Observations
from tvlds.forecasting.tables import long_table
from tvlds.graph import Graph
from tvlds.graph.edges import as_array

NAMED_FAULTS = 5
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


def coefficient_table(fit: Fit, choices: Choices, network: Network) -> pd.DataFrame:
    """One row per node and variable: variable[t] = Σ column × regressor + intercept.

    With known inputs, the regressors are computed from the series less the inputs' effects.
    """
    variables = [f"slog({name})" if choices.log else name for name in network.variables]
    shape = len(network.node_ids), len(variables)
    lagged = [f"{name}[t-{lag + 1}]" for lag in range(choices.lags) for name in variables]
    table, intercept = {name: np.zeros(shape) for name in lagged}, np.zeros(shape)
    for index, (preparation, equation) in enumerate(
        zip(fit.preparations, fit.equations, strict=True)
    ):
        coef = as_array(equation.coef[0] + equation.gains @ equation.directions[0])
        simple = [term.forecasts for term in term_of_each_column(equation.regressors)]
        response = as_array(preparation.response)
        names = [f"{variables[index]}[t-1]", *equation.regressors.names([variables[index]])]
        names += [f"{name}[t]" for name in network.inputs]
        columns = [1 - coef[:, simple].sum(axis=1), *coef.T, *response.T]
        for name, column in zip(names, columns, strict=True):
            table.setdefault(name, np.zeros(shape))[:, index] += column
        intercept[:, index] -= (response * fit.typical_inputs).sum(axis=1)
    axes = {"node": network.node_ids, "variable": variables}
    return long_table(axes, **table, intercept=intercept)


def coefficient_map(fit: Fit, network: Network) -> tuple[list[str], np.ndarray] | None:
    """The responses to the inputs, and the gains that differ between nodes."""
    found = {}
    for name, preparation, equation in zip(
        network.variables, fit.preparations, fit.equations, strict=True
    ):
        for label, response in zip(network.inputs, as_array(preparation.response).T, strict=True):
            found[f"{name} ← {label}[t]"] = response
        labels = [WHOLE_CHANGE, *varying_columns(equation.regressors).values()]
        for label, gains in zip(labels, as_array(equation.gains).T, strict=True):
            if np.ptp(gains):
                found[f"{name}: {label}"] = gains
    return (list(found), np.stack(list(found.values()), axis=1)) if found else None


def contributions(fit: Fit, choices: Choices, network: Network) -> pd.DataFrame:
    """Each group's share in the mean absolute change that the shared coefficients forecast."""
    tables, horizons = [], np.arange(1, choices.steps + 1)
    for name, equation in zip(network.variables, fit.equations, strict=True):
        axes = {"variable": [name], "horizon": horizons, "term": groups_of(equation.regressors)}
        shares = interpolation(equation.horizons, horizons) @ equation.shares
        tables.append(long_table(axes, share=shares))  # type: ignore[arg-type]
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
        table = long_table(axes, effect=effect)  # type: ignore[arg-type]
        labels = _phase_labels(season, phases, history, network)
        table.insert(2, "label", pd.Categorical(labels).take(table["phase"].to_numpy()))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def fit_notes(fit: Fit, choices: Choices, history: Observations, network: Network) -> list[str]:
    """Sentences on faulty readings, series without values, and thin evidence."""
    notes, earlier = [], fit.faults[1] < history.stop - 1
    notes += _fault_notes(fit.faults[:, earlier], network)
    empty = np.isnan(history.x).all(axis=1)
    for variable, (name, equation) in enumerate(zip(network.variables, fit.equations, strict=True)):
        if empty[:, variable].any():
            notes.append(
                f"No value of {name} at {network.name_nodes(empty[:, variable])}: its forecasts "
                "there are the neighbours', with wider intervals."
            )
        if equation.horizons[-1] < choices.steps:
            notes.append(
                f"The series of {name} is too short to learn beyond horizon "
                f"{equation.horizons[-1]}: later steps reuse its coefficients."
            )
        if equation.spread.calibration.count[0] < FEWEST_ERRORS:
            notes.append(
                f"Fewer than {FEWEST_ERRORS} held-out errors of {name} to calibrate on, so the "
                "intervals are those of a Gaussian random walk."
            )
    return notes


def fresh_notes(
    fit: Fit, choices: Choices, graph: Graph, window: Observations, since: int, network: Network
) -> list[str]:
    """Sentences on the faulty readings of `window` from position `since` on."""
    found, inputs = [], None
    if window.inputs is not None:
        inputs = departures(torch.from_numpy(window.inputs), fit.typical_inputs).numpy()
    x = choices.transform(torch.from_numpy(window.x)).numpy() if choices.log else window.x
    for variable, preparation in enumerate(fit.preparations):
        node, step = np.nonzero(
            screen(x[..., variable], graph, preparation.fault_threshold, inputs)[1]
        )
        found.append(
            [node, window.start + step, 0 * node + variable, window.x[node, step, variable]]
        )
    faults = np.hstack(found)
    last, recent = faults[1] == window.stop - 1, faults[1] >= since
    ending = " If the next reading confirms the new level, the forecast will follow it."
    notes = [note + ending for note in _fault_notes(faults[:, last], network)]
    return notes + _fault_notes(faults[:, recent & ~last], network)


def _fault_notes(faults: np.ndarray, network: Network) -> list[str]:
    if not (count := faults.shape[1]):
        return []
    named = [
        f"{network.variables[int(variable)]} = {value:.7g} at {network.node_ids[int(node)]} on "
        f"{network.time(position)}"
        for node, position, variable, value in faults.T[np.argsort(-faults[1])[:NAMED_FAULTS]]
    ]
    more = f"; and {count - NAMED_FAULTS:,} more" if count > NAMED_FAULTS else ""
    return [
        f"Left out as faulty, being far outside the node's range with no such peak at its "
        f"neighbours: {'; '.join(named)}{more}."
    ]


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

"""Sentences that the user should read before trusting a forecast, for any kind of model."""

from __future__ import annotations

import numpy as np
from scipy.special import bdtr

from tvlds.errors import format_names
from tvlds.forecasting.backtesting import Backtest
from tvlds.forecasting.observations import Network, Observations
from tvlds.forecasting.state import State
from tvlds.reading.wording import count, setting

# A shortfall of coverage counts with this many outcomes, or with fewer if it is this unlikely.
FEWEST_OUTCOMES, CHANCE = 100, 1e-4
SHORTFALL = 0.1


def forecast_cautions(
    network: Network, state: State, fresh: Observations, steps: int = 0
) -> list[str]:
    """What to say about a forecast of `steps` steps from the end of `fresh`."""
    notes = _stale_nodes(network, state, fresh) + _stale_variables(network, state, fresh)
    notes += _unknown_inputs(network, state, fresh, steps)
    if state.steps is not None and steps > state.steps:
        notes.append(
            f"The model was fitted for {count(state.steps, 'step')}: later ones reuse the last "
            f"horizon's coefficients, and their intervals are extrapolated. Fit with steps={steps}."
        )
    return notes + state.cautions(network, fresh)


def overrunning_variables(network: Network, history: Observations) -> list[str]:
    """A sentence if some variables go on after the others end, as known inputs do."""
    observed = ~np.isnan(history.x).all(axis=0)
    ends = np.where(observed.any(axis=0), len(observed) - observed[::-1].argmax(axis=0), -1)
    earlier = ends[(ends >= 0) & (ends < ends.max())]
    if not earlier.size:
        return []
    names = np.array(network.variables)
    ahead, behind = names[ends == ends.max()].tolist(), names[ends == earlier.max()].tolist()
    inputs = [*network.inputs, *ahead]
    return [
        f"{format_names(ahead)} run{'s' * (len(ahead) == 1)} "
        f"{count(ends.max() - earlier.max(), 'step')} past {format_names(behind)}, so the "
        f"forecast starts after {network.time(history.stop - 1)}. If that is because it is known "
        f"ahead, give {setting('inputs', inputs[0] if len(inputs) == 1 else inputs)}."
    ]


def short_coverage(backtest: Backtest | None) -> list[str]:
    """A sentence if intervals of one level held far fewer test values than they promised."""
    if backtest is None or not isinstance(backtest.level, float):
        return []
    table = backtest.by_horizon[backtest.by_horizon["coverage"] < backtest.level - SHORTFALL]
    outcomes = table["count"].to_numpy()
    chance = bdtr((table["coverage"].to_numpy() * outcomes).round(), outcomes, backtest.level)
    short = table[(outcomes >= FEWEST_OUTCOMES) | (chance < CHANCE)]
    if short.empty:
        return []
    worst = short.loc[short["coverage"].idxmin()]
    return [
        f"At horizon {worst['horizon']}, the {backtest.level:.0%} intervals for "
        f"{worst['variable']} held only {worst['coverage']:.0%} of the test values. "
        "The test period differs from the one they were calibrated on."
    ]


def _stale_nodes(network: Network, state: State, fresh: Observations) -> list[str]:
    nodes, history = np.sort(fresh.nodes), state.history
    latest = history.merged_with(fresh, nodes, fresh.stop - 1, fresh.stop)
    stale = nodes[np.isnan(latest).all(axis=(1, 2))]
    if not stale.size:
        return []
    never = min(history.start, fresh.start) - 1
    last = np.full(state.graph.num_nodes, never)
    for source in dict.fromkeys([history, fresh.before(fresh.stop)]):
        rows = np.flatnonzero(np.isin(source.nodes, stale))
        seen = ~np.isnan(source.x[rows]).all(axis=-1) & (source.positions < fresh.stop)
        ends = np.where(seen, source.positions, never).max(axis=1)
        last[source.nodes[rows]] = np.maximum(last[source.nodes[rows]], ends)

    def since(position: int) -> str:
        if position == never:
            return f"none since {network.time(never + 1)}"
        return f"last value {network.time(position)}"

    dates = np.unique(last[stale])
    groups = [f"{network.name_nodes(stale[last[stale] == at])} ({since(at)})" for at in dates[:3]]
    others = int(np.isin(last[stale], dates[3:]).sum())
    return [
        f"No value at the last time step at {'; '.join(groups)}"
        f"{f'; and {others:,} more' if others else ''}: forecasts there start from older values "
        "or from the long-run level, with wider intervals."
    ]


def _stale_variables(network: Network, state: State, fresh: Observations) -> list[str]:
    """For the history itself, `overrunning_variables` says this."""
    latest = state.history.merged_with(fresh, np.sort(fresh.nodes), fresh.stop - 1, fresh.stop)
    stale = np.isnan(latest).all(axis=(0, 1))
    if fresh is state.history or stale.all() or not stale.any():
        return []
    return [
        f"No node has a value of {format_names(np.array(network.variables)[stale].tolist())} at "
        f"{network.time(fresh.stop - 1)}: those forecasts start from older values."
    ]


def _unknown_inputs(network: Network, state: State, fresh: Observations, steps: int) -> list[str]:
    nodes = np.sort(fresh.nodes)
    unknown = np.isnan(state.history.merged_inputs(fresh, nodes, fresh.stop, fresh.stop + steps))
    if not unknown.any():
        return []
    names = format_names(np.array(network.inputs)[unknown.any(axis=(0, 1))].tolist())
    first = network.time(fresh.stop + int(unknown.any(axis=(0, 2)).argmax()))
    return [
        f"No future value of {names} at {network.name_nodes(nodes[unknown.any(axis=(1, 2))])}, "
        f"first for {first}: the forecast assumes a typical one. Give rows with the inputs and "
        "no value, or predict(..., inputs=table)."
    ]

"""Run a state on fresh data: align it, extend the state to new nodes, and collect forecasts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tvlds.arguments import as_count
from tvlds.errors import InputError, warn
from tvlds.forecasting.intake import line_up, read_inputs
from tvlds.forecasting.neighbours import NEIGHBOURS, attach
from tvlds.forecasting.observations import Network, Observations
from tvlds.forecasting.sources import Source, read_and_warn
from tvlds.forecasting.state import Bands, State
from tvlds.graph import nearest

MOST_ROWS = 100_000_000
MOST_STEPS = 100_000


def align(
    network: Network,
    state: State,
    data: Source | None,
    inputs: Source | None = None,
    **options: Any,
) -> tuple[Network, State, Observations]:
    """`data` on the model's axes, with the network and the state extended to its new nodes."""
    fresh = state.history
    if data is not None:
        fresh, network = line_up(read_and_warn(data, network, fresh, **options), network)
    elif options:
        raise InputError(f"{', '.join(options)} would tell how to read data, but no data is given.")
    if len(network.node_ids) > state.graph.num_nodes:
        assert network.pos is not None
        known, new = np.split(network.pos, [state.graph.num_nodes])
        donors = np.flatnonzero(np.isfinite(known).all(axis=1) & (state.transitions > 0))
        neighbours = donors[nearest(known[donors], new, NEIGHBOURS, network.spherical)[1]]
        state = state.grown(attach(state.graph, neighbours), neighbours, fresh)
    if inputs is not None:
        given = read_inputs(inputs, network, state.history)
        if state.history.inputs is None:
            raise InputError("This model does not use inputs. Fit one with Forecaster.fit.")
        fresh = fresh.with_inputs(fresh.input_series(), given)
    return network, state, fresh


def own_bands(
    state: State, fresh: Observations, origins: range, steps: int, levels: Sequence[float]
) -> Iterator[tuple[np.ndarray, Bands]]:
    """The state's bands for the nodes of `fresh` alone, each with its rows among them, sorted."""
    count = as_count(steps, "steps") * len(fresh.nodes) * fresh.x.shape[-1]
    if count > MOST_ROWS or steps > MOST_STEPS:
        raise InputError(
            f"steps={steps} makes {count:,} forecasts. The limits are {MOST_STEPS:,} steps and "
            f"{MOST_ROWS:,} forecasts: ask for fewer steps, or give fewer nodes at a time."
        )
    row = np.full(state.graph.num_nodes, -1)
    row[np.sort(fresh.nodes)] = np.arange(len(fresh.nodes))

    def restricted(bands: Bands) -> tuple[np.ndarray, Bands]:
        if not (kept := row[bands.nodes] >= 0).all():
            bands = Bands(bands.nodes[kept], bands.origin, bands.values[:, kept])
        return row[bands.nodes], bands

    return map(restricted, state.bands(fresh, origins, steps, levels))


def forecast_bands(
    network: Network, state: State, fresh: Observations, steps: int, levels: Sequence[float]
) -> Bands:
    """The forecasts of all nodes of `fresh`, from its end."""
    blocks = own_bands(state, fresh, range(fresh.stop, fresh.stop + 1), steps, levels)
    nodes = np.sort(fresh.nodes)
    values = np.full((1 + 2 * len(levels), len(nodes), steps, fresh.x.shape[-1]), np.nan)
    for rows, bands in blocks:
        values[:, rows] = bands.values
    if (overflown := ~np.isfinite(values).all(axis=(0, 2, 3))).any():
        names = network.name_nodes(nodes[overflown])
        warn(f"The forecasts of {names} overflow: these systems are unstable. Use fewer steps.")
    return Bands(nodes, fresh.stop, values)

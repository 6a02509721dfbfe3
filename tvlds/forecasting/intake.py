"""Put a user's data on a model's axes: its nodes, variables, inputs and time steps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from torch import Tensor

from tvlds.arguments import as_series
from tvlds.design.timeline import Timeline
from tvlds.errors import InputError, format_names, warn
from tvlds.forecasting.observations import Network, Observations
from tvlds.forecasting.sources import Source, labelled, read_fresh
from tvlds.graph.edges import as_array
from tvlds.reading.names import match_names

if TYPE_CHECKING:
    from torch_geometric.data import Data

MAGNITUDE_LIMIT = 1e70


def training_axes(
    data: Data, inputs: str | Sequence[str] | None = None
) -> tuple[Network, Observations]:
    """The axes of training data, and its values on them.

    Args:
        inputs: the variables that are known ahead; by default those that `data` was read with
    """
    data = labelled(data)
    given = list(map(str, data.variables))
    inputs = getattr(data, "input_names", ()) if inputs is None else inputs
    inputs = [inputs] if isinstance(inputs, str) else list(inputs)
    found = np.array(match_names(inputs, given) if inputs else [], dtype=int)
    if (found < 0).any():
        raise InputError(
            f"inputs names {inputs[found.argmin()]!r}, but the data has only {format_names(given)}."
        )
    known_ahead = [given[index] for index in dict.fromkeys(found)]
    variables = [name for name in given if name not in known_ahead]
    if not variables:
        raise InputError("inputs names every variable, which leaves none to forecast.")
    heeded = tuple(f"{name} runs " for name in known_ahead)  # the advice to make it an input
    network = Network(
        list(map(str, data.node_ids)),
        variables,
        Timeline.of(data.times),
        _coordinates(data),
        bool(getattr(data, "spherical", False)),
        known_ahead,
        getattr(data, "reading", None),
        [each for each in getattr(data, "cautions", ()) if not each.startswith(heeded)],
    )
    x = as_array(as_series(data.x, "data.x"))
    if not inputs:
        return network, Observations.starting_at(0, x)
    observations = _separate(Observations.starting_at(0, x), given, network)
    if observations is None:
        raise InputError(f"The data has no value of {format_names(variables)}, only inputs.")
    return network, observations


def check_magnitude(seen: Observations, network: Network) -> None:
    """Refuse a variable whose sums of squares would overflow or vanish in float64."""
    largest = np.fmax(np.fmax.reduce(seen.x, axis=(0, 1)), -np.fmin.reduce(seen.x, axis=(0, 1)))
    for name, size in zip(network.variables, largest.tolist(), strict=True):
        if size > MAGNITUDE_LIMIT or 0 < size < 1 / MAGNITUDE_LIMIT:
            raise InputError(
                f"The largest value of {name} is {size:.3g}, too extreme to square. Change its "
                "units, or mark such values as missing."
            )


def line_up(data: Data, network: Network) -> tuple[Observations, Network]:
    """Match by name. Unknown nodes that have coordinates extend the network that is returned."""
    columns, network = _locate(data, network, admit=True)
    given = list(map(str, data.variables))
    observations = _separate(columns, given, network)
    if observations is None:
        raise InputError(
            f"The data has no value of {format_names(network.variables)}. To give only future "
            "inputs, pass the table as inputs=."
        )
    return observations, network


def read_inputs(table: Source, network: Network, history: Observations) -> Observations:
    """A table of known inputs, as the `x` of observations. Without nodes, it holds for them all."""
    if not network.inputs:
        raise InputError("inputs were given, but the model was fitted without any. Leave them out.")
    if isinstance(table, np.ndarray | Tensor | Mapping):
        raise InputError("inputs must be a table with times and a column for each input.")
    from tvlds.reading.fresh import SPELLING  # PyG takes seconds to import

    reading = {k: v for k, v in (network.reading or {}).items() if k in (*SPELLING, "timezone")}
    alone = replace(network, variables=list(network.inputs), inputs=(), reading=reading)
    data = read_fresh(table, alone, history)
    columns = _columns(list(data.variables), list(network.inputs))
    nameless = (getattr(data, "reading", None) or {}).get("layout") == "per_station"
    if nameless and len(data.x) == 1 and match_names(data.node_ids, network.node_ids)[0] < 0:
        nodes, shared = np.arange(len(network.node_ids)), as_array(data.x)[0][:, columns]
        positions = _positions(data.times, network)
        return Observations(nodes, positions, np.broadcast_to(shared, (len(nodes), *shared.shape)))
    located = _locate(data, network, admit=False)[0]
    return replace(located, x=located.x[..., columns])


def _locate(data: Data, network: Network, admit: bool) -> tuple[Observations, Network]:
    """All columns of `data` at the model's nodes and positions."""
    x, times = as_array(as_series(data.x, "data.x")), data.times
    if network.timeline.pattern and (observed := ~np.isnan(x).all(axis=(0, 2))).any():
        # A short file does not show its calendar, so the reader takes closed days for gaps.
        kept = observed | times.isin(network.timeline.covering(times)[1])
        x, times = x[:, kept], times[kept]
    positions = _positions(times, network)
    names = list(map(str, data.node_ids))
    same = names == network.node_ids
    nodes = np.arange(len(names)) if same else np.array(match_names(names, network.node_ids))
    if admit:
        network, nodes = _admit(data, names, nodes, network)
    if (nodes < 0).all():
        raise InputError(
            f"The model knows none of the data's nodes ({format_names(names)}); its own are "
            f"{format_names(network.node_ids)}. Use the same names, or give new nodes' coordinates."
        )
    if (nodes < 0).any():
        left = format_names([names[row] for row in np.flatnonzero(nodes < 0)])
        warn(f"Left out {left}: not in the model, and no coordinates that it can use.")
        x, nodes = x[nodes >= 0], nodes[nodes >= 0]
    if (repeats := np.bincount(nodes)).max() > 1:
        twice = network.node_ids[repeats.argmax()]
        raise InputError(f"Several nodes of the data match the model's {twice!r}. Keep only one.")
    return Observations(nodes, positions, x), network


def _positions(times: pd.Index, network: Network) -> np.ndarray:
    try:
        positions = network.timeline.positions(times)
    except InputError:
        _refuse_finer(times, network.timeline)
        raise
    if (np.diff(positions) <= 0).any():
        raise InputError("data.times must ascend. Read the data with tvlds.read_table.")
    if len(positions) > 2 and np.diff(positions).min() > 1:
        warn(
            f"The data's step is longer than the model's, {network.timeline.describe()}; "
            "the steps between count as gaps."
        )
    return positions


def _refuse_finer(times: pd.Index, timeline: Timeline) -> None:
    if len(times) < 2 or isinstance(times, pd.DatetimeIndex) == isinstance(timeline.step, int):
        return
    first, second = timeline.times(0, 2)
    if 1.5 * (times[1:] - times[:-1]).min() < second - first:
        raise InputError(
            f"The data has steps of {Timeline.of(times).describe()}, but the model's are "
            f"{timeline.describe()}. Give the file or the DataFrame itself, with aggregate='sum' "
            "or aggregate='mean'."
        )


def _separate(table: Observations, given: list[str], network: Network) -> Observations | None:
    """Tell variables from inputs. With inputs, `x` ends at the last value; None if it has none."""
    inputs = np.array(match_names(list(network.inputs), given) if network.inputs else [], int)
    others = [index for index in range(len(given)) if index not in inputs]
    if not others:
        return None
    columns = [others[i] for i in _columns([given[i] for i in others], network.variables)]
    x = table.x if columns == list(range(len(given))) else table.x[..., columns]
    if not network.inputs:
        return replace(table, x=x)
    observed = np.flatnonzero(~np.isnan(x).all(axis=(0, 2)))
    if not observed.size:
        return None
    values = replace(table, x=x).before(table.positions[observed[-1]] + 1)
    known = np.where(inputs >= 0, table.x[..., inputs], np.nan)
    return values.with_inputs(replace(table, x=known))


def _admit(
    data: Data, names: list[str], nodes: np.ndarray, network: Network
) -> tuple[Network, np.ndarray]:
    pos = _coordinates(data)
    if pos is None or network.pos is None or (nodes >= 0).all():
        return network, nodes
    if bool(getattr(data, "spherical", False)) != network.spherical:
        kind = "longitude and latitude" if network.spherical else "planar x and y"
        raise InputError(f"The model's coordinates are {kind}. Give the new nodes' in that form.")
    new = sorted(np.flatnonzero((nodes < 0) & np.isfinite(pos).all(axis=1)), key=names.__getitem__)
    if not new:
        return network, nodes
    nodes[new] = len(network.node_ids) + np.arange(len(new))
    node_ids = network.node_ids + [names[row] for row in new]
    return replace(network, node_ids=node_ids, pos=np.concatenate([network.pos, pos[new]])), nodes


def _columns(given: list[str], needed: list[str]) -> list[int]:
    found = np.array(match_names(needed, given))
    if (found >= 0).all():
        return found.tolist()
    # A wide table has no place for the variable's name, so the names may well differ.
    if len(given) == len(needed) == 1:
        warn(f"Taking the data's variable {given[0]!r} for the model's {needed[0]!r}.")
        return [0]
    raise InputError(
        f"The model needs the variable {needed[found.argmin()]!r}, but the data has only "
        f"{format_names(given)}. Add its column, even if empty."
    )


def _coordinates(data: Data) -> np.ndarray | None:
    pos = getattr(data, "pos", None)
    return None if pos is None else as_array(pos).astype(np.float64)

"""Line fresh data up with a model's nodes, variables and time axis."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tvlds.arguments import as_series
from tvlds.design.timeline import Timeline
from tvlds.errors import InputError
from tvlds.graph.edges import as_array
from tvlds.reading.names import match_names


@dataclass(frozen=True, eq=False)
class Network:
    """What the axes of a series stand for.

    Attributes:
        pos: [nodes, 2], or None; (longitude, latitude) in degrees if `spherical`
    """

    node_ids: list[str]
    variables: list[str]
    timeline: Timeline
    pos: np.ndarray | None
    spherical: bool

    @classmethod
    def of(cls, data: Any) -> Network:
        _check_fields(data)
        names = [list(map(str, each)) for each in (data.node_ids, data.variables)]
        spherical = bool(getattr(data, "spherical", False))
        return cls(names[0], names[1], Timeline.of(data.times), _positions(data), spherical)


@dataclass(frozen=True, eq=False)
class Observations:
    """Some of a model's nodes at some of its time steps, in the user's units.

    Attributes:
        nodes: [rows]
        positions: ascending, [time]
        x: [rows, time, dim]
    """

    nodes: np.ndarray
    positions: np.ndarray
    x: np.ndarray

    @property
    def start(self) -> int:
        return int(self.positions[0])

    @property
    def stop(self) -> int:
        return int(self.positions[-1]) + 1

    def continued(
        self, fresh: Observations, nodes: np.ndarray, start: int, stop: int
    ) -> np.ndarray:
        """These observations overlaid with `fresh`, [nodes, stop − start, dim]."""
        series = np.full((len(nodes), stop - start, self.x.shape[-1]), np.nan)
        for source in dict.fromkeys([self, fresh]):
            source.paste(series, nodes, start, start)
        return series

    def paste(self, series: np.ndarray, nodes: np.ndarray, start: int, earliest: int) -> None:
        """Copy what was observed from position `earliest` on into `series`.

        Args:
            series: [nodes, time, dim], which begins at position `start`
            nodes: ascending
        """
        columns = slice(*np.searchsorted(self.positions, [earliest, start + series.shape[1]]))
        rows = np.flatnonzero(np.isin(self.nodes, nodes))
        place = np.searchsorted(nodes, self.nodes[rows])[:, None], self.positions[columns] - start
        values = self.x[rows, columns]
        series[place] = np.where(np.isnan(values), series[place], values)


def read_fresh(data: Any, network: Network, **options: Any) -> Any:
    """Pass a `Data` through; read files or a DataFrame on the model's steps, without a graph."""
    if not isinstance(data, str | os.PathLike | list | tuple | pd.DataFrame):
        _check_fields(data)
        return data
    from tvlds.reading.table import read_table

    defaults: dict[str, Any] = {"graph": False, "step": network.timeline.step}
    if len(network.variables) > 1:
        defaults["variables"] = network.variables
    if zone := getattr(network.timeline.origin, "tz", None):
        defaults["timezone"] = str(zone)
    return read_table(data, **{**defaults, **options})


def line_up(data: Any, network: Network) -> tuple[Observations, Network]:
    """Match by name. Unknown nodes that have coordinates extend the network that is returned."""
    x = as_array(as_series(data.x, "data.x"))
    variables = _variables(list(data.variables), network.variables)
    if variables != list(range(x.shape[-1])):
        x = x[..., variables]
    positions = network.timeline.positions(data.times)
    if (np.diff(positions) <= 0).any():
        raise InputError("data.times must ascend. Read the data with tvlds.read_table.")
    if len(positions) > 2 and np.diff(positions).min() > 1:
        warn(
            f"The data's step is longer than the model's, {network.timeline.step}; "
            "the steps between count as gaps."
        )

    names = list(map(str, data.node_ids))
    same = names == network.node_ids
    nodes = np.arange(len(names)) if same else np.array(match_names(names, network.node_ids))
    network, nodes = _admit(data, names, nodes, network)
    if (nodes < 0).all():
        raise InputError(
            f"The model knows none of the data's nodes ({some(names)}); its own are "
            f"{some(network.node_ids)}. Use the same names, or give new nodes' coordinates."
        )
    if (nodes < 0).any():
        left = [names[row] for row in np.flatnonzero(nodes < 0)]
        warn(f"Left out {some(left)}: not in the model, and no coordinates that it can use.")
        x, nodes = x[nodes >= 0], nodes[nodes >= 0]
    if (repeats := np.bincount(nodes)).max() > 1:
        twice = network.node_ids[repeats.argmax()]
        raise InputError(f"Several nodes of the data match the model's {twice!r}. Keep only one.")
    return Observations(nodes, positions, x), network


def _admit(
    data: Any, names: list[str], nodes: np.ndarray, network: Network
) -> tuple[Network, np.ndarray]:
    pos = _positions(data)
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


def _variables(given: list[str], needed: list[str]) -> list[int]:
    found = np.array(match_names(needed, given))
    if (found >= 0).all():
        return found.tolist()
    # A wide table has no place for the variable's name, so the names may well differ.
    if len(given) == len(needed) == 1:
        warn(f"Taking the data's variable {given[0]!r} for the model's {needed[0]!r}.")
        return [0]
    raise InputError(
        f"The model needs the variable {needed[found.argmin()]!r}, but the data has only "
        f"{some(given)}. Add its column, even if empty."
    )


def _positions(data: Any) -> np.ndarray | None:
    pos = getattr(data, "pos", None)
    return None if pos is None else as_array(pos).astype(np.float64)


def _check_fields(data: Any) -> None:
    fields = [getattr(data, name, None) for name in ("x", "node_ids", "times", "variables")]
    if any(each is None for each in fields):
        raise InputError(
            f"The data is a {type(data).__name__} without x, node_ids, times and variables. "
            "Give what tvlds.read_table returns, a DataFrame or a file's path."
        )
    shape = [len(each) for each in fields[1:]]  # type: ignore[arg-type]
    if list(data.x.shape) != shape or 0 in shape:
        raise InputError(
            f"data.x has shape {list(data.x.shape)}, but there are {shape[0]} node_ids, {shape[1]} "
            f"times and {shape[2]} variables. They must agree, and none may be empty."
        )


def some(names: Sequence[str], total: int | None = None) -> str:
    """The first few of `names`, for a message."""
    more = (len(names) if total is None else total) - min(len(names), 5)
    return ", ".join(names[:5]) + (f" and {more:,} more" if more else "")


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)

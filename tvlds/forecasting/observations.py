"""A model's axes, and observations on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvlds.design.timeline import Timeline, describe_time
from tvlds.errors import format_names


@dataclass(frozen=True, eq=False)
class Network:
    """The names, coordinates and dates that the axes of a series stand for.

    Attributes:
        variables: those that are forecast
        pos: [nodes, 2], or None; (longitude, latitude) in degrees if `spherical`
        inputs: the names of the columns that are known ahead
        reading: the keywords of `read_table` that the training data was read with
        cautions: what the reader warned of in the training data
    """

    node_ids: list[str]
    variables: list[str]
    timeline: Timeline
    pos: np.ndarray | None
    spherical: bool
    inputs: Sequence[str] = ()
    reading: dict[str, Any] | None = None
    cautions: Sequence[str] = ()

    def name_nodes(self, nodes: np.ndarray) -> str:
        """The first few of `nodes`, given as indices or as a mask, for a message."""
        nodes = np.flatnonzero(nodes) if nodes.dtype == bool else nodes
        return format_names([self.node_ids[node] for node in nodes[:5]], len(nodes))

    def time(self, position: int) -> str:
        """The time at a position, for a message."""
        return describe_time(self.timeline.times(int(position), int(position) + 1)[0])


@dataclass(frozen=True, eq=False)
class Observations:
    """Some of a model's nodes at some of its time steps, in the user's units. NaN is missing.

    Attributes:
        nodes: [rows]
        positions: ascending, [time]
        x: [rows, time, dim]
        inputs: [rows, time + future, k], or None. The future steps are those from `stop` on.
    """

    nodes: np.ndarray
    positions: np.ndarray
    x: np.ndarray
    inputs: np.ndarray | None = None

    @classmethod
    def starting_at(
        cls, start: int, x: np.ndarray, inputs: np.ndarray | None = None
    ) -> Observations:
        """All nodes, at consecutive positions."""
        return cls(np.arange(len(x)), start + np.arange(x.shape[1]), x, inputs)

    @property
    def start(self) -> int:
        return int(self.positions[0])

    @property
    def stop(self) -> int:
        return int(self.positions[-1]) + 1

    def before(self, stop: int) -> Observations:
        """What was observed before position `stop`, without future inputs."""
        kept = slice(np.searchsorted(self.positions, stop))
        inputs = None if self.inputs is None else self.inputs[:, kept]
        return Observations(self.nodes, self.positions[kept], self.x[:, kept], inputs)

    def merged_with(
        self, fresh: Observations, nodes: np.ndarray, start: int, stop: int
    ) -> np.ndarray:
        """These values overlaid with those of `fresh`, [nodes, stop − start, dim]."""
        series = np.full((len(nodes), stop - start, self.x.shape[-1]), np.nan)
        for source in dict.fromkeys([self, fresh]):
            source.paste(series, nodes, start, start)
        return series

    def merged_inputs(
        self, fresh: Observations, nodes: np.ndarray, start: int, stop: int
    ) -> np.ndarray:
        """Likewise the inputs, future ones included: [nodes, stop − start, k]."""
        if self.inputs is None:
            return np.empty((len(nodes), stop - start, 0))
        own = self.input_series()
        later = own if fresh is self or fresh.inputs is None else fresh.input_series()
        return own.merged_with(later, nodes, start, stop)

    def input_series(self) -> Observations:
        """The inputs, past and future, in the place of `x`."""
        assert self.inputs is not None
        future = self.stop + np.arange(self.inputs.shape[1] - len(self.positions))
        return Observations(self.nodes, np.concatenate([self.positions, future]), self.inputs)

    def with_inputs(self, *sources: Observations) -> Observations:
        """With the inputs that the `x` of `sources` hold. A later source overrides an earlier."""
        nodes, stop = np.sort(self.nodes), max(self.stop, *(each.stop for each in sources))
        inputs = np.full((len(nodes), stop - self.start, sources[0].x.shape[-1]), np.nan)
        for source in sources:
            source.paste(inputs, nodes, self.start, self.start)
        steps = np.concatenate([self.positions, np.arange(self.stop, stop)]) - self.start
        return replace(self, inputs=inputs[np.searchsorted(nodes, self.nodes)[:, None], steps])

    def with_empty_nodes(self, count: int) -> Observations:
        """A history with `count` further nodes, of which nothing is known."""

        def padded(values: np.ndarray) -> np.ndarray:
            return np.pad(values, [(0, count), (0, 0), (0, 0)], constant_values=np.nan)

        inputs = None if self.inputs is None else padded(self.inputs)
        return self.starting_at(self.start, padded(self.x), inputs)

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

"""From observations to what the regressors read: faults out, inputs' effects out, in blocks."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn

from tvlds.design.cycles import Season
from tvlds.design.faults import screen
from tvlds.design.links import neighbour_matrix, patches
from tvlds.design.past import Layout, Past
from tvlds.design.running import Cycles
from tvlds.design.shifts import find_shifts
from tvlds.design.timeline import Timeline
from tvlds.graph import Graph

# The values in one array of a block of nodes. It bounds the memory at any size of network.
BLOCK_VALUES = 1_000_000
PANEL_NODES = 512


class Preparation(nn.Module):
    """How one variable is made ready for its regression.

    Attributes:
        fault_threshold, shift_threshold: as `screen` and `find_shifts` take them
        persistence, leaders: as `Past` takes them
        response: the immediate effect of a unit of each known input, [nodes, inputs]
    """

    def __init__(
        self,
        fault_threshold: float,
        shift_threshold: float,
        persistence: float,
        leaders: np.ndarray,
        response: np.ndarray,
    ) -> None:
        super().__init__()
        self.fault_threshold, self.shift_threshold = fault_threshold, shift_threshold
        self.persistence, self.leaders = persistence, leaders
        self.response = nn.Parameter(torch.tensor(response))

    def effect(self, inputs: Tensor, nodes: np.ndarray | slice = slice(None)) -> Tensor:
        """What `inputs`, [..., nodes, time, k], add to the variable at those nodes."""
        return (inputs * self.response[nodes, None].to(inputs)).sum(-1)

    def screened(self, x: Tensor, inputs: Tensor | None, graph: Graph) -> Tensor:
        """`x`, [..., nodes, time], with NaN for the readings that looked wild when they came."""
        wild = np.zeros(x.shape, dtype=bool)
        for index in np.ndindex(x.shape[:-2]):
            known = None if inputs is None else _array(inputs[index][:, : x.shape[-1]])
            wild[index] = screen(_array(x[index]), graph, self.fault_threshold, known)[0]
        return x.masked_fill(torch.from_numpy(wild).to(x.device), torch.nan) if wild.any() else x


@dataclass(frozen=True, eq=False)
class Block:
    """Some nodes, then the neighbours and the panel that their regressors read.

    Attributes:
        nodes: the first `size` are the block's own
        pasts: one for each variable
        effects: what the inputs add to each variable at the targets, [..., size, origins, horizons]
    """

    nodes: np.ndarray
    size: int
    pasts: list[Past]
    effects: list[Tensor | float]

    def own(self, values: Tensor) -> Tensor:
        """The block's own rows of [..., nodes, origins, horizons]."""
        return values[..., : self.size, :, :]


@dataclass(frozen=True, eq=False)
class Stretch:
    """All nodes over consecutive steps, in the model's units.

    Attributes:
        series: for each variable, the screened values, [..., nodes, time]
        inputs: departures from their typical values, [..., nodes, time + future, k], or None
        start: the position of the first step on `timeline`
    """

    series: Sequence[Tensor]
    inputs: Tensor | None
    preparations: Sequence[Preparation]
    graph: Graph
    seasons: Sequence[Season]
    timeline: Timeline
    start: int

    def blocks(self, origins: np.ndarray, horizons: np.ndarray) -> Iterator[Block]:
        """All nodes, a few at a time. The arguments are those of `Layout`."""
        count = self.graph.num_nodes
        per_node = max(self.series[0].shape[-1], len(origins) * len(horizons))
        size = max(BLOCK_VALUES // (per_node * len(self.series)), 2 * PANEL_NODES)
        order = np.arange(count) if count <= size else self.graph.banded_order()
        for first in range(0, count, size):
            yield self.block(order[first : first + size], origins, horizons)

    def block(self, own: np.ndarray, origins: np.ndarray, horizons: np.ndarray) -> Block:
        """The state of the nodes `own` at the origins."""
        links, steps = neighbour_matrix(self.graph), int(origins[-1]) + 1
        nodes = np.concatenate([own, np.setdiff1d(np.union1d(links[own].indices, self.panel), own)])
        row = np.full(self.graph.num_nodes, -1)
        row[nodes] = np.arange(len(nodes))
        cycles = []
        for season in self.seasons:
            stop = self.start + steps + int(horizons[-1]) + season.period // 12
            cycles.append(Cycles(season.phases(self.timeline, self.start, stop), steps))
        layout = Layout(origins, horizons, cycles, links[nodes][:, nodes], row[self.panel])

        inputs = None
        if self.inputs is not None:
            inputs = self.inputs[..., nodes, : steps + horizons[-1], :]
            missing = steps + int(horizons[-1]) - inputs.shape[-2]
            inputs = nn.functional.pad(inputs, (0, 0, 0, missing))
        pasts: list[Past] = []
        effects: list[Tensor | float] = []
        for variable, preparation in enumerate(self.preparations):
            x = self.series[variable][..., nodes, :steps]
            if inputs is not None:
                effect = preparation.effect(inputs, nodes)
                x = x - effect[..., :steps]
            effects.append(0.0 if inputs is None else effect[..., : len(own), layout.targets])
            shifts = find_shifts(_array(x).reshape(-1, steps), preparation.shift_threshold)
            shifted = torch.from_numpy(shifts).reshape(x.shape).to(x.device)
            past = Past(x, layout, shifted, preparation.persistence)
            leaders = np.vstack([row[preparation.leaders[:2]], preparation.leaders[2:]])
            past.leaders = leaders[:, (leaders >= 0).all(axis=0)]
            past.of_panel = self._of_panel[variable]
            past.inputs = () if inputs is None else inputs.unbind(-1)
            pasts.append(past)
        return Block(nodes, len(own), pasts, effects)

    @cached_property
    def _of_panel(self) -> list[dict[Hashable, Tensor]]:
        return [{} for _ in self.series]

    @cached_property
    def panel(self) -> np.ndarray:
        """The nodes that stand for the whole network: all, or a sample of patches."""
        return patches(self.graph, np.ones(self.graph.num_nodes, dtype=bool), PANEL_NODES)


def departures(inputs: Tensor, typical: np.ndarray) -> Tensor:
    """Inputs, [..., nodes, time, k], less their typical values; an unknown one is typical."""
    return (inputs - torch.from_numpy(typical).to(inputs)[:, None]).nan_to_num()


def _array(values: Tensor) -> np.ndarray:
    return values.detach().cpu().numpy()

"""Means and intervals of all nodes, from many origins at once."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch

from tvlds.forecasting.direct.equation import Equation
from tvlds.forecasting.direct.preparation import Stretch
from tvlds.forecasting.direct.rows import by_horizon
from tvlds.forecasting.direct.spread import Unrest
from tvlds.forecasting.neighbours import borrow
from tvlds.graph import Graph

# With fewer values than this, a node's errors are taken to be at least as large as its neighbours'.
FEWEST_VALUES = 4


@torch.no_grad()
def forecast(
    stretch: Stretch,
    equations: Sequence[Equation],
    origins: np.ndarray,
    steps: int,
    levels: Sequence[float],
) -> np.ndarray:
    """The mean and the bounds of each level, [origins, 1 + 2 · levels, nodes, steps, dim].

    Args:
        origins: the last step of `stretch` that each forecast reads
    """
    graph, horizons = stretch.graph, np.arange(1, steps + 1)
    means, sizes = np.zeros((2, len(equations), steps, len(origins), graph.num_nodes))
    counts, zeros, floors = np.zeros((3, len(equations), 1, len(origins), graph.num_nodes))
    for block in stretch.blocks(origins, horizons):
        nodes = block.nodes[: block.size]
        for variable, equation in enumerate(equations):
            past, at = block.pasts[variable], (variable, slice(None), slice(None))
            floor = equation.floor(stretch.series[variable][nodes])[:, origins, None]
            mean = by_horizon(torch.maximum(equation(block, variable), floor))
            unrest = Unrest.of(past, block.size)
            signs = unrest.signs(mean, equation.nonnegative)
            means[at][..., nodes], floors[at][..., nodes] = mean, by_horizon(floor)
            sizes[at][..., nodes] = equation.spread.expected(signs, unrest.age, horizons)
            counts[at][..., nodes], zeros[at][..., nodes] = unrest.count, unrest.zeros

    values = np.empty((len(origins), 1 + 2 * len(levels), graph.num_nodes, steps, len(equations)))
    for variable, equation in enumerate(equations):
        mean, size, count = means[variable], sizes[variable], counts[variable, 0]
        young, empty = count < FEWEST_VALUES, count == 0
        changes = 1 + np.flatnonzero((np.diff(young, axis=0) | np.diff(empty, axis=0)).any(axis=1))
        for first, stop in pairwise([0, *changes, len(origins)]):
            if young[first].any():
                alike = np.stack([mean[:, first:stop], size[:, first:stop]])
                own_mean, own_size = alike.reshape(2, -1, graph.num_nodes).mT
                _borrow_for_newcomers(own_mean, own_size, young[first], empty[first], graph)
                mean[:, first:stop], size[:, first:stop] = alike
        bounds = equation.spread.bounds(mean, size, zeros[variable], levels)
        bands = np.maximum(np.stack([mean, *bounds]), floors[variable])
        values[..., variable] = bands.transpose(2, 0, 3, 1)
    return values


def _borrow_for_newcomers(
    mean: np.ndarray, size: np.ndarray, young: np.ndarray, empty: np.ndarray, graph: Graph
) -> None:
    """In place, on [nodes, forecasts]. A node without any value also takes its neighbours' mean."""
    np.maximum(size, borrow(np.where(young[:, None], np.nan, size), graph), out=size)
    if empty.any() and not empty.all():
        known = mean[~empty]
        mean[:] = borrow(np.where(empty[:, None], np.nan, mean), graph)
        first, second = graph.edges[:, ~empty[graph.edges].any(axis=0)]
        gaps = mean[first] - mean[second] if len(first) else known - known.mean(axis=0)
        size[empty] = np.hypot(size[empty], np.abs(gaps).mean(axis=0))

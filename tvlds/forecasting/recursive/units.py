"""The mean and the scale of a series that the fit did not see: a newcomer or a late starter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch

from tvlds.design.transforms import Transform
from tvlds.forecasting.neighbours import borrow
from tvlds.forecasting.recursive.engine import Engine
from tvlds.graph import Graph

# A series with this many values gets its own mean and scale. One with fewer gets them only if they
# are `CLEARLY_DIFFERENT`, in its neighbours' standard deviations.
FEWEST_VALUES = 10
CLEARLY_DIFFERENT = 3.0
NEVER = np.iinfo(np.int64).max


def borrow_units(transform: Transform, unknown: np.ndarray, graph: Graph) -> Transform:
    """Give the `unknown` series, [nodes, dim], the offset and the scale of their neighbours."""
    if not unknown.any():
        return transform
    offset = borrow(np.where(unknown, np.nan, transform.offset.numpy()), graph)
    transform = replace(transform, offset=torch.from_numpy(offset))
    if transform.node_scale is None:
        return transform
    logs = borrow(np.where(unknown, np.nan, transform.node_scale.log().numpy()), graph)
    own = torch.where(torch.from_numpy(unknown), torch.from_numpy(logs).exp(), transform.node_scale)
    return replace(transform, node_scale=own)


def own_units(
    engine: Engine, unknown: np.ndarray, rows: np.ndarray, x: np.ndarray
) -> tuple[Engine, np.ndarray]:
    """Centre and scale the `unknown` series so that `x` has the mean and deviation they borrowed.

    Args:
        unknown: [nodes, dim]
        rows: the nodes that `x`, [rows, time, dim], holds

    Returns:
        The engine with that transform, and the series that had enough values, [nodes, dim].
    """
    transform, systems = engine.transform, engine.systems.take(rows)
    values = np.ma.masked_invalid(engine.take(rows).to_model_units(x))
    count = values.count(axis=1) * unknown[rows]
    enough, mean = count >= FEWEST_VALUES, values.mean(axis=1).filled(0)
    ratio = values.std(axis=1).filled(0) / systems.spread
    varies = ratio * systems.spread > 1e-9 * np.maximum(np.abs(mean), systems.spread)
    ratio = np.where(varies & (enough | (count > 1) & (ratio > CLEARLY_DIFFERENT)), ratio, 1)
    far = (count > 0) & (np.abs(mean - systems.mean) > CLEARLY_DIFFERENT * systems.spread)
    shift = np.where(enough | far | (ratio != 1), mean - ratio * systems.mean, 0)

    offset, factor = transform.offset.clone(), transform.scales / transform.scale
    offset[rows] += torch.from_numpy(shift) * transform.scales[rows]
    factor[rows] *= torch.from_numpy(ratio)
    transform = replace(
        transform, offset=offset, node_scale=None if (factor == 1).all() else factor
    )
    settled = np.zeros_like(unknown)
    settled[rows] = enough
    return replace(engine, transform=transform), settled

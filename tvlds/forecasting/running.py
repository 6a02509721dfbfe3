"""Run a forecaster on fresh observations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from tvlds.arguments import as_count
from tvlds.errors import InputError
from tvlds.forecasting import updating
from tvlds.forecasting.engine import Engine
from tvlds.forecasting.observations import Observations, line_up, read_fresh, some, warn

if TYPE_CHECKING:
    from tvlds.forecasting.forecaster import Forecaster

MOST_ROWS = 100_000_000
MOST_STEPS = 100_000


def align(forecaster: Forecaster, data: Any) -> tuple[Forecaster, Observations]:
    """`data` on the model's axes, and the model extended to any new nodes in it."""
    if data is None:
        return forecaster, forecaster.history
    fresh, network = line_up(read_fresh(data, forecaster.network), forecaster.network)
    return (
        forecaster if network is forecaster.network else updating.grow(forecaster, network)
    ), fresh


def forecast_bands(
    forecaster: Forecaster, fresh: Observations, steps: int, level: float
) -> np.ndarray:
    """Means, lower and upper bounds after `fresh`: [3, its nodes ascending, steps, dim]."""
    nodes, engine = running_nodes(forecaster, fresh, steps)
    multipliers = engine.calibration.multipliers(level, steps)
    start = max(fresh.stop - engine.memory, min(fresh.start, forecaster.history.start))
    x = forecaster.history.continued(fresh, nodes, start, fresh.stop)
    bands = np.empty((3, len(nodes), steps, forecaster.model.dim))
    for forecast in engine.run(x, [x.shape[1]], steps):
        bands[:, forecast.rows] = engine.bands(forecast, multipliers)
    if len(lost := nodes[~np.isfinite(bands).all(axis=(0, 2, 3))]):
        names = some([forecaster.node_ids[node] for node in lost[:5]], len(lost))
        warn(f"The forecasts of {names} overflow: these systems are unstable. Use fewer steps.")
    return bands if len(nodes) == len(fresh.nodes) else bands[:, np.isin(nodes, fresh.nodes)]


def running_nodes(
    forecaster: Forecaster, fresh: Observations, steps: int
) -> tuple[np.ndarray, Engine]:
    """The nodes to run for `fresh`, and their engine. A neural model needs every node."""
    rows = as_count(steps, "steps") * len(fresh.nodes) * forecaster.model.dim
    if rows > MOST_ROWS or steps > MOST_STEPS:
        raise InputError(
            f"steps={steps} makes {rows:,} forecasts. The limits are {MOST_STEPS:,} steps and "
            f"{MOST_ROWS:,} forecasts: ask for fewer steps, or give fewer nodes at a time."
        )
    if forecaster.engine.network is not None or len(fresh.nodes) == forecaster.model.num_nodes:
        return np.arange(forecaster.model.num_nodes), forecaster.engine
    nodes = np.sort(fresh.nodes)
    return nodes, forecaster.engine.take(nodes)

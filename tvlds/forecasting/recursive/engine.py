"""Run a fitted model along a series in the user's units, forecasting from each of many origins."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import torch

from tvlds.design.transforms import Transform
from tvlds.forecasting.intervals import Calibration
from tvlds.forecasting.recursive.filtering import Filter, Systems, node_blocks
from tvlds.graph.edges import as_array
from tvlds.model import GraphLDS

if TYPE_CHECKING:
    from tvlds.hybrid import Hybrid

# With a shorter memory than this there is too little to track volatility on.
SHORTEST_ADAPTIVE_MEMORY = 100


@dataclass(frozen=True, eq=False)
class Forecast:
    """The predictive distribution of some nodes from one origin, in the model's units.

    Attributes:
        rows: the nodes, as rows of the series
        origin: the number of steps of the series that were seen
        mean, deviation: [nodes, steps, dim]
    """

    rows: slice
    origin: int
    mean: np.ndarray
    deviation: np.ndarray


@dataclass(frozen=True, eq=False)
class Engine:
    """Everything that turns a series into forecasts. It knows nothing of names or dates.

    Attributes:
        memory: how many past steps a forecast reads
        network: a neural model around the linear one, which then supplies the means
    """

    systems: Systems
    transform: Transform
    calibration: Calibration
    memory: int
    network: Hybrid | None = None

    def take(self, nodes: np.ndarray) -> Engine:
        transform = self.transform.select(torch.from_numpy(nodes))
        return replace(self, systems=self.systems.take(nodes), transform=transform)

    def with_model(self, model: GraphLDS) -> Engine:
        A, b = linear_parts(model)
        return replace(self, systems=replace(self.systems, A=A, b=b))

    def to_model_units(self, x: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        return self.transform.select(rows)(torch.tensor(x, dtype=torch.float64)).numpy()

    def long_run_mean(self) -> np.ndarray:
        """Each series' long-run mean in the user's units, [nodes, dim]."""
        return self.transform.inverse(torch.tensor(self.systems.mean[:, None])).numpy()[:, 0]

    def run(self, x: np.ndarray, origins: Sequence[int], steps: int) -> Iterator[Forecast]:
        """Forecast `steps` ahead from each origin, having seen x[:, :origin] and nothing later.

        Args:
            x: [nodes, time, dim], in the user's units
            origins: ascending
        """
        first, wanted = max(origins[0] - self.memory, 0), set(origins)
        blocks = node_blocks(self.systems, steps, origins[-1] - first)
        adaptive = self.memory >= SHORTEST_ADAPTIVE_MEMORY
        for rows in blocks if self.network is None else [slice(0, len(x))]:
            series = self.to_model_units(x[rows, first : origins[-1]], rows)
            with np.errstate(over="ignore", invalid="ignore"):
                tracker = Filter(self.systems.take(rows), steps, adaptive)
            for step in range(series.shape[1]):
                tracker.observe(series[:, step])
                series[:, step] = tracker.state[:, : tracker.dim]
                if first + step + 1 in wanted:
                    with np.errstate(over="ignore", invalid="ignore"):
                        mean, deviation = tracker.forecast()
                    if self.network is not None:
                        mean = self._network_mean(series[:, : step + 1], steps)
                    yield Forecast(rows, first + step + 1, mean, deviation)

    def bands(self, forecast: Forecast, multipliers: Sequence[np.ndarray]) -> np.ndarray:
        """The mean, then a bound per multiplier, in the user's units: [..., nodes, steps, dim]."""
        with np.errstate(over="ignore", invalid="ignore"):
            bounds = [forecast.mean + each * forecast.deviation for each in multipliers]
        stacked = torch.from_numpy(np.stack([forecast.mean, *bounds]))
        return self.transform.select(forecast.rows).inverse(stacked).numpy()

    @torch.no_grad()
    def _network_mean(self, filled: np.ndarray, steps: int) -> np.ndarray:
        assert self.network is not None
        recent = filled[:, -self.network.context :]
        short = self.network.context - recent.shape[1]
        recent = np.concatenate([self.systems.mean[:, None].repeat(short, axis=1), recent], axis=1)
        like = next(self.network.parameters())
        return as_array(self.network.forecast(torch.tensor(recent).to(like), steps)).astype(float)


def linear_parts(model: GraphLDS) -> tuple[np.ndarray, np.ndarray]:
    """A and b as float64 arrays; b is zero for a model without a bias."""
    A = as_array(model.A).astype(np.float64)
    return A, np.zeros(A.shape[:2]) if model.b is None else as_array(model.b).astype(np.float64)

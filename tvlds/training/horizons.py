"""Score forecasters and the last values at every horizon, from every step of the test period."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import torch

from tvlds.forecasting import Forecaster
from tvlds.forecasting.answers import BACKTEST_FORECASTS
from tvlds.forecasting.backtesting import MOST_KEPT_FORECASTS
from tvlds.forecasting.observations import Observations
from tvlds.forecasting.running import align, own_bands
from tvlds.forecasting.state import Bands
from tvlds.model import GraphLDS
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.scoring import Scores, summarise

BATCH_FORECASTS = 1_000_000

# Some nodes, some origins, and the means [nodes, origins, steps, dim]. An origin is the first step
# that is forecast.
Forecasts = Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]


def score_horizons(
    data: NetworkDataModule,
    models: Mapping[str, Forecaster | GraphLDS],
    steps: int,
    season: int | None = None,
    levels: Sequence[float] = (),
) -> list[Scores]:
    """The scores at each horizon up to `steps`, as far as the test period has points.

    A point is a node, a variable and a test step. It counts if its value is observed, and so is
    the last value before the forecast. A gap in another variable does not matter.

    Args:
        models: a `GraphLDS` works in the units of `data.transform`.
        season: the period of the seasonal last value, if there is one.
        levels: intervals to compute too, for a later backtest of a `cached` forecaster.
    """
    test = data.splits.test
    x, steps = data.x.numpy()[:, : test.stop], min(steps, test.stop - test.start)
    origins = range(test.start, test.stop, 1 + x[:, test].size * steps // BACKTEST_FORECASTS)
    forecasts = {
        name: _of_linear_model(each, data, origins, steps)
        if isinstance(each, GraphLDS)
        else _of_forecaster(each, data, origins, steps, levels)
        for name, each in models.items()
    }
    forecasts["persistence"] = _last_values(x, origins, steps, 1)
    if season is not None:
        forecasts["seasonal_persistence"] = _last_values(x, origins, steps, season)

    shape = len(origins), steps, data.dim
    counts, nodes = np.zeros(shape), np.zeros((data.num_nodes, steps), dtype=bool)
    sums = {name: np.zeros(shape) for name in forecasts}
    for name, each in forecasts.items():
        for rows, batch, means in each:
            targets, places = (
                batch[:, None] + np.arange(steps),
                (batch - test.start) // origins.step,
            )
            outcomes = x[rows[:, None, None], np.minimum(targets, test.stop - 1)]
            last = x[rows[:, None, None], batch[:, None] - 1]
            scored = ~np.isnan(outcomes + last) & (targets < test.stop)[..., None]
            with np.errstate(over="ignore", invalid="ignore"):  # an unstable rival may overflow
                sums[name][places] += np.square(np.where(scored, means - outcomes, 0)).sum(axis=0)
            if name == "persistence":
                counts[places] += scored.sum(axis=0)
                nodes[rows] |= scored.any(axis=(1, 3))

    return [
        summarise(
            data,
            {name: torch.from_numpy(each[:, horizon]) for name, each in sums.items()},
            torch.from_numpy(counts[:, horizon]),
            int(nodes[:, horizon].sum()),
        )
        for horizon in range(steps)
    ]


def cached(forecaster: Forecaster) -> Forecaster:
    """A copy that keeps its forecasts, unless they are many. Use it on one data set only."""
    state, kept = forecaster.state, {}

    def bands(
        fresh: Observations, origins: range, steps: int, levels: Sequence[float]
    ) -> Iterator[Bands]:
        if fresh.x[:, 0].size * len(origins) * steps > MOST_KEPT_FORECASTS:
            return state.bands(fresh, origins, steps, levels)
        if (key := (origins, steps, *levels)) not in kept:
            kept[key] = list(state.bands(fresh, origins, steps, levels))
        return iter(kept[key])

    return Forecaster(forecaster.network, state.replace(bands=bands))


def _of_forecaster(
    forecaster: Forecaster,
    data: NetworkDataModule,
    origins: range,
    steps: int,
    levels: Sequence[float],
) -> Forecasts:
    _, state, fresh = align(forecaster.network, forecaster.state, data.source)
    shifted = range(origins.start + fresh.start, origins.stop + fresh.start, origins.step)
    for rows, bands in own_bands(state, fresh, shifted, steps, levels):
        yield rows, np.array([bands.origin - fresh.start]), bands.values[0, :, None]


@torch.no_grad()
def _of_linear_model(
    model: GraphLDS, data: NetworkDataModule, origins: range, steps: int
) -> Forecasts:
    """A missing lag takes the next newer value, and a missing last value the training mean.

    A series that begins in the test period has no mean to revert to, and keeps its last value.
    """
    x = data.x
    unseen = x[:, : data.splits.val.stop].isnan().all(dim=1, keepdim=True)
    mean = data.series("train").nanmean(dim=1).nan_to_num()
    for batch in _batches(origins, x[:, 0].numel() * steps):
        times = np.maximum(batch[:, None] + np.arange(-model.lags, 0), 0)
        windows, newer = data.transform(x[:, times].transpose(0, 1)), mean
        for lag in reversed(range(model.lags)):
            newer = torch.where(windows[:, :, lag].isnan(), newer, windows[:, :, lag])
            windows[:, :, lag] = newer
        means = data.transform.inverse(model.forecast(windows, steps))
        means = torch.where(unseen[:, None], x[:, batch - 1, None], means.transpose(0, 1))
        yield np.arange(len(x)), batch, means.numpy()


def _last_values(x: np.ndarray, origins: range, steps: int, period: int) -> Forecasts:
    """The latest value a whole number of periods before each step, or else the last value."""
    latest = x
    if period > 1:
        latest = x.copy()
        for start in range(period, x.shape[1], period):
            cycle, before = latest[:, start : start + period], latest[:, start - period : start]
            np.copyto(cycle, before[:, : cycle.shape[1]], where=np.isnan(cycle))
    for batch in _batches(origins, x[:, 0].size * steps):
        sources = batch[:, None] - period + np.arange(steps) % period
        values = np.where(sources[..., None] >= 0, latest[:, np.maximum(sources, 0)], np.nan)
        yield np.arange(len(x)), batch, np.where(np.isnan(values), x[:, batch - 1, None], values)


def _batches(origins: range, forecasts_per_origin: int) -> Iterator[np.ndarray]:
    size = max(BATCH_FORECASTS // forecasts_per_origin, 1)
    return (np.array(origins[first : first + size]) for first in range(0, len(origins), size))

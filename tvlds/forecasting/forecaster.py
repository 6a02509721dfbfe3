"""A fitted model that speaks the user's language: node names, dates and units."""

from __future__ import annotations

import copy
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from tvlds.arguments import as_series
from tvlds.design.moments import Moments
from tvlds.design.transforms import Transform
from tvlds.errors import InputError
from tvlds.forecasting import estimation, updating
from tvlds.forecasting.backtesting import Backtest, backtest, first_step
from tvlds.forecasting.engine import Engine
from tvlds.forecasting.intervals import Calibration
from tvlds.forecasting.neighbours import borrow
from tvlds.forecasting.observations import Network, Observations
from tvlds.forecasting.recipe import Recipe
from tvlds.forecasting.running import align, forecast_bands
from tvlds.forecasting.tables import forecast_table
from tvlds.graph.edges import as_array
from tvlds.model import GraphLDS

MEMORY = 400
HISTORY_VALUES = 8_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Forecaster:
    """Build one with `from_fit` or `tvlds.load`. It never changes: `update` returns a new one.

    Attributes:
        model: the `GraphLDS`, which works in the units of `transform`
        recipe: how its coefficients were estimated
        history: the last observations, [nodes, at most the engine's memory, dim]
        moments: the statistics of every transition seen, whether fitted on or not
        fitted, calibrated: the positions of the steps that coefficients and intervals come from
    """

    model: GraphLDS
    recipe: Recipe
    network: Network
    engine: Engine
    history: Observations
    moments: Moments
    fitted: range
    calibrated: range

    @classmethod
    def from_fit(
        cls,
        model: Any,
        data: Any,
        recipe: Recipe,
        *,
        transform: Transform | None = None,
        fitted: slice = slice(None),
        calibration: slice | None = None,
    ) -> Forecaster:
        """Wrap a fitted model.

        Args:
            model: a `GraphLDS`, or a `Hybrid` around one
            data: the whole series in the user's units, as `read_table` returns it
            transform: from the user's units to the model's; by default they are the same
            fitted: the time steps that the model was fitted to predict
            calibration: held-out time steps on which to calibrate the intervals. Without any,
                the intervals are Gaussian.
        """
        model = copy.deepcopy(model).cpu()
        linear: GraphLDS = getattr(model, "lds", model)
        network = Network.of(data)
        x = as_array(as_series(data.x, "data.x"))
        _check_model(linear, x)
        (nodes, length, dim), lags = x.shape, linear.lags
        transform = _level_empty_series(transform or Transform.identity(nodes, dim), x, linear)
        train = _period(fitted, length, lags, "fitted")
        systems = estimation.estimate_systems(
            linear, transform, x[:, train.start - lags : train.stop]
        )
        context = max(lags, getattr(model, "context", 0))
        memory = context + int(np.clip(HISTORY_VALUES // (nodes * dim), 1, MEMORY))
        neural = None if model is linear else model.eval()
        engine = Engine(systems, transform, Calibration.gaussian(dim), memory, neural)
        held_out = range(0)
        if calibration is not None:
            held_out = _period(calibration, length, lags, "calibration")
            engine = estimation.calibrate(engine, x, held_out)
        recent = np.arange(max(length - memory, 0), length)
        history = Observations(np.arange(nodes), recent, x[:, recent[0] :].astype(np.float64))
        moments = estimation.sum_transitions(linear, transform, x)
        return cls(linear, recipe, network, engine, history, moments, train, held_out)

    @property
    def node_ids(self) -> list[str]:
        return self.network.node_ids

    @property
    def variables(self) -> list[str]:
        return self.network.variables

    @property
    def transform(self) -> Transform:
        return self.engine.transform

    @property
    def lam(self) -> float | torch.Tensor:
        return self.recipe.lam

    def predict(self, data: Any = None, steps: int = 1, level: float = 0.9) -> pd.DataFrame:
        """Forecast the `steps` steps after the last time in `data`, for the nodes in it.

        Nodes and variables are matched by name. The saved history fills in before `data`, so one
        new row is enough. An unknown node with coordinates borrows from its neighbours.

        Args:
            data: what `read_table` returns, or anything it reads. None continues the history.
            level: the probability that an interval holds its observation

        Returns:
            The columns node, time, variable, mean, lower and upper, in the user's units.
        """
        forecaster, fresh = align(self, data)
        nodes = np.sort(fresh.nodes)
        bands = forecast_bands(forecaster, fresh, steps, level)
        times = self.network.timeline.times(fresh.stop, fresh.stop + steps)
        names = pd.Index(forecaster.node_ids)[nodes]
        return forecast_table(bands, names, times, self.variables).astype(
            {"node": str, "variable": str}
        )

    def update(self, data: Any = None) -> Forecaster:
        """Refit by the same recipe on all the data seen so far and on `data`, warm-started.

        The transform and the intervals' calibration stay as they are. Unknown nodes with
        coordinates join the graph.
        """
        return updating.update(*align(self, data))

    def backtest(
        self,
        data: Any,
        start: Any = None,
        steps: int = 1,
        level: float = 0.9,
        *,
        every: int = 1,
        refit_every: int | None = None,
    ) -> Backtest:
        """Forecast from one origin after another in `data`, and score against what followed.

        Args:
            start: the first time to forecast; by default the first that the model has neither
                been fitted nor calibrated on
            every: steps between origins
            refit_every: origins between refits, each on all of `data` before its origin. None
                keeps the coefficients.
        """
        forecaster, fresh = align(self, data)
        period = range(first_step(self, fresh, start), fresh.stop)
        return backtest(forecaster, fresh, period, steps, level, every, refit_every)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `tvlds.load`, atomically."""
        from tvlds.forecasting.storage import save

        save(self, path)

    def __repr__(self) -> str:
        last = self.network.timeline.times(self.history.stop - 1, self.history.stop)[0]
        lam = "" if self.recipe.penalty == "tuned" else f"lam={self.recipe.headline_lam:.4g}, "
        return (
            f"Forecaster(nodes={len(self.node_ids)}, variables={self.variables}, "
            f"lags={self.model.lags}, penalty={self.recipe.penalty!r}, "
            f"{lam}last_time='{last}')"
        )


def _check_model(model: GraphLDS, x: np.ndarray) -> None:
    if model.input_dim:
        raise InputError(
            "This model has exogenous inputs, whose future a table does not hold. "
            "Call model.forecast(x, steps, inputs) instead."
        )
    if (model.num_nodes, model.dim) != (x.shape[0], x.shape[2]):
        raise InputError(
            f"The model has {model.num_nodes} nodes and {model.dim} variables, but the data has "
            f"{x.shape[0]} and {x.shape[2]}. Give the data that it was fitted on."
        )


def _period(steps: slice, length: int, lags: int, name: str) -> range:
    start, stop, _ = steps.indices(length)
    if max(start, lags) >= stop:
        raise InputError(
            f"{name}={steps} holds none of the steps {lags} to {length - 1}, "
            "which are those that can be predicted."
        )
    return range(max(start, lags), stop)


def _level_empty_series(transform: Transform, x: np.ndarray, model: GraphLDS) -> Transform:
    """Centre a series that was never observed on its neighbours' level."""
    offset = np.where(np.isnan(x).all(axis=1), np.nan, as_array(transform.offset))
    return replace(transform, offset=torch.from_numpy(borrow(offset, model.graph)))

"""A fitted model in the user's terms: node names, dates and units."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Any

import pandas as pd
from torch import Tensor, nn

from tvlds.aliases import Array
from tvlds.arguments import as_count, as_series
from tvlds.design.seasons import SeasonSetting
from tvlds.design.transforms import Transform
from tvlds.errors import InputError, warn
from tvlds.forecasting.backtesting import Backtest, backtest, scored_period
from tvlds.forecasting.cautions import forecast_cautions, overrunning_variables
from tvlds.forecasting.intake import check_magnitude, training_axes
from tvlds.forecasting.intervals import interval_levels
from tvlds.forecasting.observations import Network
from tvlds.forecasting.recipe import Recipe
from tvlds.forecasting.recursive import RecursiveState, tune_on, wrap_fit
from tvlds.forecasting.running import align, forecast_bands
from tvlds.forecasting.sources import Source, labelled, read_fresh, read_training
from tvlds.forecasting.state import State
from tvlds.forecasting.storage import read_model, write_model
from tvlds.forecasting.tables import band_columns, forecast_table
from tvlds.graph import Graph

if TYPE_CHECKING:
    from torch_geometric.data import Data

_OF_EVERY_STATE = "history", "graph", "fitted", "calibrated", "seasons"
_OF_A_GRAPH_LDS = "model", "recipe", "lam", "transform", "engine", "moments"


class Forecaster(nn.Module):
    """Forecasts by name and date. Build one with `fit`, `from_fit` or `tvlds.load`.

    No method changes it: `update` returns a new one. Called as a module, it maps tensors to
    forecasts with gradients.

    Attributes:
        network: the names of the nodes, variables and inputs, the coordinates and the time axis
        state: the fitted model. Its `history`, `graph`, `fitted`, `calibrated` and `seasons` are
            attributes of the forecaster too; after `from_fit`, so are `model`, `recipe`, `lam`,
            `transform` and `moments`. After `fit`, those five describe what `tvlds.tune` finds in
            the history, and warn.
    """

    def __init__(self, network: Network, state: State) -> None:
        super().__init__()
        self.network, self.state = network, state

    @classmethod
    def fit(
        cls,
        data: Source,
        steps: int = 7,
        season: SeasonSetting = "auto",
        inputs: str | Sequence[str] | None = None,
        *,
        lags: int | None = None,
        bias: bool | None = None,
        log: bool = False,
        **options: object,
    ) -> Forecaster:
        """Fit one regression per horizon, with everything else chosen on held-out time.

        Args:
            data: what `read_table` returns, anything it reads, or a series [nodes, time, dim],
                bare or as the `x` of a PyG `Data`. It needs no graph.
            steps: the horizons to fit and to calibrate
            season: "auto", None, a number of steps, or several
            inputs: the variables that are known ahead. An input in the row of time t explains
                the value at t, and trailing rows with inputs but no value give the future.
            lags, bias: fix the number of past values, and whether there is an intercept
            log: fit on sign(x) log(1 + |x|), so that `mean` is a median
            options: of `read_table`, such as `stations` or `edges`

        Returns:
            The forecaster. Its `notes` are also issued as warnings.

        Raises:
            InputError: if the data is unusable or too short, or a setting is wrong

        Example:
            >>> import tvlds
            >>> data = tvlds.simulate("path", 4, 60, dim=1)
            >>> Forecaster.fit(data, steps=2).predict(steps=2).shape
            (8, 6)
        """
        from tvlds.forecasting.direct import fit_direct

        steps = as_count(steps, "steps")
        for name, flag in (("bias", bias), ("log", log)):
            if flag not in (None, False, True):
                raise InputError(f"{name} is {flag!r}, but it must be True or False.")
        data = read_training(data, inputs, **options)
        network, seen = training_axes(data, inputs)
        check_magnitude(seen, network)
        graph = None
        if (edges := getattr(data, "edge_index", None)) is not None:
            graph = Graph.from_edge_index(edges, len(seen.x), getattr(data, "edge_weight", None))
        seen = replace(seen, x=seen.x.astype(float, copy=False))
        forecaster = cls(network, fit_direct(seen, network, graph, steps, season, lags, bias, log))
        for note in forecaster.notes:
            warn(note)
        return forecaster

    @classmethod
    def from_fit(
        cls,
        model: nn.Module,
        data: Data,
        recipe: Recipe,
        *,
        transform: Transform | None = None,
        fitted: slice = slice(None),
        calibration: slice | None = None,
    ) -> Forecaster:
        """Wrap a fitted `GraphLDS`, or a `Hybrid` around one.

        Args:
            data: the whole series in the user's units, as `read_table` returns it
            transform: from the user's units to the model's; by default they are the same
            fitted: the time steps that the model was fitted to predict
            calibration: held-out time steps on which to calibrate the intervals. Without any,
                the intervals are Gaussian.

        Raises:
            InputError: if the model has inputs, or other sizes than the data

        Example:
            >>> import tvlds
            >>> data = tvlds.simulate("path", 4, 50, dim=1)
            >>> fit = tvlds.fit(data.x, data.edge_index, lam=0.1)
            >>> forecaster = Forecaster.from_fit(fit.model, data, Recipe(fit.lam))
            >>> list(forecaster.predict(steps=2, level=[0.5, 0.9]).columns)
            ['node', 'time', 'variable', 'mean', 'lower_50', 'upper_50', 'lower_90', 'upper_90']
        """
        # A model as wide as the data was fitted to all its columns, known ahead or not.
        data, dim = labelled(data), getattr(getattr(model, "lds", model), "dim", None)
        network, seen = training_axes(data, () if dim == len(data.variables) else None)
        return cls(network, wrap_fit(model, seen.x, recipe, transform, fitted, calibration))

    @property
    def node_ids(self) -> list[str]:
        return self.network.node_ids

    @property
    def variables(self) -> list[str]:
        return self.network.variables

    @property
    def notes(self) -> list[str]:
        """Sentences about the fit and its data that the user should read."""
        network, state = self.network, self.state
        notes = list(network.cautions)
        if network.reading is None:  # Otherwise the reader has said it.
            notes += overrunning_variables(network, state.history)
        notes += state.notes(network) + forecast_cautions(network, state, state.history)
        return list(dict.fromkeys(notes))

    def read(self, source: Source, **options: object) -> Data:
        """Read fresh data as the training data was read; `options` are those of `read_table`."""
        return read_fresh(source, self.network, self.state.history, **options)

    def predict(
        self,
        data: Source | None = None,
        steps: int = 1,
        level: float | Sequence[float] = 0.9,
        *,
        inputs: Source | None = None,
        **options: object,
    ) -> pd.DataFrame:
        """Forecast the `steps` steps after the last time in `data`, for the nodes in it.

        Nodes and variables are matched by name. The saved history fills in before `data`, so one
        new row is enough. An unknown node with coordinates borrows from its neighbours.

        Args:
            data: what `read_table` returns, or anything it reads. None continues the history.
            level: the probability that an interval holds its observation, or several
            inputs: a table of known inputs, which overrides those in `data` and in the model
            options: of `read_table`, over those of the training data, such as aggregate="sum"

        Returns:
            The columns node, time, variable, mean, lower and upper, in the user's units. With a
            list of levels the bounds are named lower_50, upper_50, lower_90 and so on.

        Raises:
            InputError: if the data lacks a variable, or does not lie on the model's time steps
        """
        levels = interval_levels(level)
        network, state, fresh = align(self.network, self.state, data, inputs, **options)
        bands = forecast_bands(network, state, fresh, steps, list(levels.values()))
        for note in forecast_cautions(network, state, fresh, steps):
            warn(note)
        table = forecast_table(network, bands.nodes, fresh.stop, band_columns(bands.values, levels))
        return table.astype({"node": str, "variable": str})

    def update(self, data: Source | None = None, **options: object) -> Forecaster:
        """Return a forecaster refitted, with the same choices, on all data so far and on `data`.

        The arguments are those of `predict`. Unknown nodes with coordinates join the graph.

        Raises:
            InputError: as `predict` does, and for a neural model
        """
        network, state, fresh = align(self.network, self.state, data, **options)
        if fresh.start < 0:
            warn(f"Left out the observations before {network.time(0)}, where the model's begin.")
        state, known = state.updated(fresh), self.state.notes(self.network)
        for note in state.notes(network):
            if note not in known:
                warn(note)
        return Forecaster(network, state)

    def backtest(
        self,
        data: Source | None = None,
        start: str | int | date | None = None,
        steps: int = 1,
        level: float | Sequence[float] = 0.9,
        *,
        every: int = 1,
        refit_every: int | None = None,
        **options: object,
    ) -> Backtest:
        """Forecast from one origin after another in `data`, and score against what followed.

        Args:
            data: as for `predict`
            start: the first time to forecast; by default the first that the model has neither
                been fitted nor calibrated on. If a model from `fit` has seen all of `data`, it is
                refitted before the last 15% and scored on that.
            every: steps between origins
            refit_every: origins between refits, each on all of `data` before its origin. None
                keeps the coefficients.

        Returns:
            The tables `by_horizon`, `by_node` and `forecasts`.

        Raises:
            InputError: as `predict` does, and if `data` has nothing from `start` on
        """
        network, state, fresh = align(self.network, self.state, data, **options)
        period, refit_every = scored_period(network, self.state, fresh, start, refit_every)
        return backtest(network, state, fresh, period, steps, level, every, refit_every, True)

    def forward(
        self,
        x: Array,
        steps: int = 1,
        inputs: Array | None = None,
        start: str | int | date | None = None,
    ) -> Tensor:
        """The means after `x`, [..., nodes, steps, dim], in the user's units and with gradients.

        Args:
            x: [..., nodes, time, dim], in the order of `node_ids` and `variables`
            inputs: [..., nodes, time + steps, k]; inputs[t] explains x[t]
            start: the first time to forecast, which sets the phase of the seasons; by default
                the one after the history

        Raises:
            InputError: if `x` or `inputs` does not fit the model
        """
        timeline = self.network.timeline
        origin = self.state.history.stop if start is None else timeline.position(start)
        known = None if inputs is None else as_series(inputs, "inputs")
        return self.state(as_series(x), as_count(steps, "steps"), known, origin)

    def coefficient_table(self) -> pd.DataFrame:
        """The coefficients under the names of their regressors, as in coefficients.csv."""
        return self.state.coefficient_table(self.network)

    def seasonal_shape(self) -> pd.DataFrame:
        """The seasonal profiles; empty for a model without seasons."""
        return self.state.seasonal_shape(self.network)

    def contributions(self) -> pd.DataFrame:
        """What each kind of regressor adds to the forecast; empty after `from_fit`."""
        return self.state.contributions(self.network)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `tvlds.load`, atomically."""
        write_model(path, self.network, self.state)

    def __repr__(self) -> str:
        return (
            f"Forecaster({len(self.node_ids):,} nodes, variables={self.variables}, to "
            f"{self.network.time(self.state.history.stop - 1)}. {self.state.method}: "
            f"{self.state.describe().rstrip('.')})"
        )

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_EVERY_STATE + _OF_A_GRAPH_LDS:
            return super().__getattr__(name)
        if name in _OF_EVERY_STATE or isinstance(self.state, RecursiveState):
            return getattr(self.state, name)
        warn(
            f".{name} belongs to a GraphLDS that tvlds.tune fits to the saved history, and the "
            "forecasts do not come from it. Their coefficients are in .coefficient_table(); for "
            "a forecaster around a GraphLDS, train with model=tune or model=lds."
        )
        if "_tuned" not in vars(self):  # not as a submodule, whose parameters would be saved
            vars(self)["_tuned"] = tune_on(self.state)
        return getattr(vars(self)["_tuned"], name)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        if "engine" in fields:  # Pickled by release 0.1.0, in which this was a dataclass.
            network = fields.pop("network")
            fields = vars(Forecaster(network, RecursiveState(**fields)))
        super().__setstate__(fields)


def load(path: str | os.PathLike[str]) -> Forecaster:
    """Open a `model.pt`, or the run directory that holds one. No code in the file is run.

    Raises:
        InputError: if the file is missing, damaged, foreign, or of a newer format
    """
    return Forecaster(*read_model(path))

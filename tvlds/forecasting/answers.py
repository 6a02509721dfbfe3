"""Everything that a run tells its user about a fitted model, and the files that hold it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch

from tvlds.design.transforms import signed_log
from tvlds.forecasting.backtesting import Backtest, backtest
from tvlds.forecasting.cautions import forecast_cautions, short_coverage
from tvlds.forecasting.csv import write_csv
from tvlds.forecasting.forecaster import Forecaster
from tvlds.forecasting.intervals import interval_levels
from tvlds.forecasting.observations import Observations
from tvlds.forecasting.recipe import Recipe
from tvlds.forecasting.regimes import TOLERANCE, Regimes, estimate_regimes
from tvlds.forecasting.running import align, forecast_bands
from tvlds.forecasting.stability import half_life
from tvlds.forecasting.state import State
from tvlds.forecasting.tables import band_columns, forecast_table
from tvlds.model import GraphLDS

if TYPE_CHECKING:
    from torch_geometric.data import Data

BACKTEST_FORECASTS = 50_000_000


@dataclass(frozen=True, eq=False)
class Answers:
    """The result of `answer`.

    Attributes:
        bands: means, lower and upper bounds after the end of the data, [3, nodes, steps, dim]
        level: that of `bands` and `backtest`; the highest, if several were asked for
        columns: the mean and the bounds of every level, under their names in forecast.csv
        radius: each node's spectral radius, [nodes]; that of its regime, for a model that has no
            transition matrix
        warnings: sentences that the user should read
    """

    forecaster: Forecaster
    bands: np.ndarray
    level: float
    backtest: Backtest | None
    regimes: Regimes
    radius: np.ndarray
    warnings: list[str]
    columns: dict[str, np.ndarray]
    regimes_from: tuple[GraphLDS, Recipe] | None = None

    @property
    def regime_recipe(self) -> Recipe:
        """The recipe in `regimes_from`, or else the forecaster's."""
        return self.regimes_from[1] if self.regimes_from else self.forecaster.recipe

    def forecast(self) -> pd.DataFrame:
        """One row per node, time and variable, as from `Forecaster.predict`."""
        history = self.forecaster.state.history
        return forecast_table(self.forecaster.network, history.nodes, history.stop, self.columns)

    def nodes(self) -> pd.DataFrame:
        """One row per node. Regimes count from 1, and the half-life is in time steps."""
        network = self.forecaster.network
        columns: dict[str, Any] = {"node": network.node_ids}
        if network.pos is not None:
            axes = ("longitude", "latitude") if network.spherical else ("x", "y")
            columns |= dict(zip(axes, network.pos.T, strict=False))
        table = pd.DataFrame(columns).assign(
            transitions=self.forecaster.state.transitions.astype(np.int64),
            regime=self.regimes.labels + 1,
            spectral_radius=self.radius,
            half_life=half_life(self.radius),
            stable=self.radius < 1,
        )
        shapes = self.regimes.seasonal
        return table if shapes is None else table.assign(seasonal_regime=shapes.labels + 1)

    def boundaries(self) -> pd.DataFrame:
        """One row per boundary between regimes, from the largest jump down."""
        return self.regimes.table(self.forecaster.node_ids, self.forecaster.variables)

    def seasonal_boundaries(self) -> pd.DataFrame | None:
        """Likewise between groups of nodes with a like seasonal shape; None without a season."""
        if self.regimes.seasonal is None:
            return None
        return self.regimes.seasonal.table(self.forecaster.node_ids, self.forecaster.variables)

    def metrics(self) -> dict[str, Any]:
        """Plain values for metrics.json."""
        metrics: dict[str, Any] = {
            **self.regimes.metrics(),
            "max_spectral_radius": float(self.radius.max()),
            "unstable_nodes": int((self.radius >= 1).sum()),
            "interval_level": self.level,
        }
        if self.backtest is not None:
            table = self.backtest.by_horizon
            counts = table["count"].groupby(table["horizon"]).sum()
            covered = (table["coverage"] * table["count"]).groupby(table["horizon"]).sum()
            metrics["coverage_by_horizon"] = [
                hits / count if count else None for hits, count in zip(covered, counts, strict=True)
            ]
        return metrics

    def write(self, directory: str | os.PathLike[str]) -> None:
        """Write the model and every table into `directory`, each file atomically."""
        directory = Path(directory)
        self.forecaster.save(directory / "model.pt")
        write_csv(self.forecaster.coefficient_table(), directory / "coefficients.csv")
        write_csv(self.forecast(), directory / "forecast.csv")
        write_csv(self.nodes(), directory / "nodes.csv")
        write_csv(self.boundaries(), directory / "boundaries.csv")
        if (seasonal := self.seasonal_boundaries()) is not None:
            write_csv(seasonal, directory / "seasonal_boundaries.csv")
        if self.backtest is not None:
            write_csv(self.backtest.by_horizon, directory / "backtest_by_horizon.csv")
            write_csv(self.backtest.by_node, directory / "backtest_by_node.csv")


def answer(
    forecaster: Forecaster,
    data: Data,
    *,
    test: slice | None = None,
    steps: int = 7,
    level: float | Sequence[float] = 0.9,
    replicates: int | None = None,
    tolerance: float = TOLERANCE,
    seed: int = 0,
    regimes_from: tuple[GraphLDS, Recipe] | None = None,
    tested: Forecaster | None = None,
) -> Answers:
    """Forecast, backtest, and find the regimes.

    Args:
        data: the data that `forecaster` was built from
        test: the held-out time steps of `data` to backtest on; None skips the backtest
        replicates: bootstrap refits behind the stability of boundaries; 0 skips them, and None
            is 100, or fewer for a large network
        tolerance: neighbouring groups whose coefficients are this close form one regime
        regimes_from: a fit with the number of lags at which to compare the nodes' dynamics
        tested: the forecaster to backtest, if `forecaster` has been refitted on the test period

    Returns:
        The forecast, the backtest and the regimes, as arrays, tables and files.

    Raises:
        InputError: if `data` does not lie on the forecaster's axes, or a setting is out of range
    """
    levels = interval_levels(level)
    probabilities, highest = list(levels.values()), max(levels.values())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        network, state, fresh = align(forecaster.network, forecaster.state, data)
        forecaster = forecaster if state is forecaster.state else Forecaster(network, state)
        values = forecast_bands(network, state, state.history, steps, probabilities).values
        scores = None
        if test is not None:
            scores = _test(tested or forecaster, data, test, steps, highest)
        x, inputs = _whole_series(state, fresh)
        regimes = estimate_regimes(
            x,
            state.graph,
            timeline=network.timeline,
            start=fresh.start,
            seasons=state.seasons,
            inputs=inputs,
            lags=regimes_from[0].lags if regimes_from else state.given_lags,
            tolerance=tolerance,
            replicates=replicates,
            seed=seed,
        )
    radius = state.spectral_radii()
    radius = regimes.radius if radius is None else radius
    notes = [str(each.message) for each in caught] + forecaster.notes
    notes += forecast_cautions(network, state, state.history, steps) + regimes.notes
    notes += short_coverage(scores)
    lower = 1 + 2 * probabilities.index(highest)
    bands = values if len(levels) == 1 else values[[0, lower, lower + 1]]
    notes, columns = list(dict.fromkeys(notes)), band_columns(values, levels)
    return Answers(
        forecaster, bands, highest, scores, regimes, radius, notes, columns, regimes_from
    )


def _whole_series(state: State, fresh: Observations) -> tuple[np.ndarray, np.ndarray | None]:
    """The values and the inputs of all nodes over the span of `fresh`, on the model's scale."""
    history, x = state.history, fresh.x
    span = history.nodes, fresh.start, fresh.stop
    if x.shape[1] < fresh.stop - fresh.start or not np.array_equal(fresh.nodes, history.nodes):
        x = history.merged_with(fresh, *span)
    inputs = None if history.inputs is None else history.merged_inputs(fresh, *span)
    return signed_log(torch.from_numpy(x)).numpy() if state.logarithmic else x, inputs


def _test(forecaster: Forecaster, data: Data, test: slice, steps: int, level: float) -> Backtest:
    """Backtest on the steps `test` of `data`, from fewer origins if there would be too many."""
    network, state, fresh = align(forecaster.network, forecaster.state, data)
    period = range(fresh.start, fresh.stop)[test]
    work = fresh.x[:, 0].size * len(period) * min(len(period), steps)
    return backtest(network, state, fresh, period, steps, level, 1 + work // BACKTEST_FORECASTS)

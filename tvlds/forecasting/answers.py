"""Everything that a run tells its user about a fitted model, and the files that hold it."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tvlds.forecasting.backtesting import Backtest, backtest
from tvlds.forecasting.bootstrap import bootstrap, patch_around
from tvlds.forecasting.cautions import cautions, short_coverage
from tvlds.forecasting.csv import write_csv
from tvlds.forecasting.engine import linear_parts
from tvlds.forecasting.forecaster import Forecaster
from tvlds.forecasting.observations import Observations
from tvlds.forecasting.recipe import Recipe
from tvlds.forecasting.regimes import TOLERANCE, Regimes, find_regimes
from tvlds.forecasting.running import align, forecast_bands
from tvlds.forecasting.stability import half_life, radii
from tvlds.forecasting.tables import coefficient_table, forecast_table, regressor_names
from tvlds.model import GraphLDS

STABLE = 0.95
BACKTEST_FORECASTS = 50_000_000


@dataclass(frozen=True, eq=False)
class Answers:
    """The result of `answer`.

    Attributes:
        bands: means, lower and upper bounds after the end of the data, [3, nodes, steps, dim]
        regime_recipe: the estimator that the regimes come from
        radius: each node's spectral radius, [nodes]
        warnings: sentences that the user should read
    """

    forecaster: Forecaster
    bands: np.ndarray
    level: float
    backtest: Backtest | None
    regimes: Regimes
    regime_recipe: Recipe
    radius: np.ndarray
    warnings: list[str]

    def forecast(self) -> pd.DataFrame:
        forecaster, stop = self.forecaster, self.forecaster.history.stop
        times = forecaster.network.timeline.times(stop, stop + self.bands.shape[2])
        return forecast_table(self.bands, forecaster.node_ids, times, forecaster.variables)

    def nodes(self) -> pd.DataFrame:
        """One row per node. Regimes count from 1, and the half-life is in time steps."""
        network = self.forecaster.network
        columns: dict[str, Any] = {"node": network.node_ids}
        if network.pos is not None:
            axes = ("longitude", "latitude") if network.spherical else ("x", "y")
            columns |= dict(zip(axes, network.pos.T, strict=False))
        return pd.DataFrame(columns).assign(
            transitions=self.forecaster.moments.count.numpy().astype(np.int64),
            regime=self.regimes.labels + 1,
            spectral_radius=self.radius,
            half_life=half_life(self.radius),
            stable=self.radius < 1,
        )

    def boundaries(self) -> pd.DataFrame:
        """One row per boundary, from the largest jump down."""
        regimes, variables = self.regimes, self.forecaster.variables
        names = pd.Index(self.forecaster.node_ids)
        row, column = np.divmod(regimes.entry, regimes.units.shape[1])
        inputs = regressor_names(variables, regimes.units.shape[1] // len(variables))
        first, second = regimes.boundaries
        return pd.DataFrame(
            {
                "node": names[first],
                "neighbor": names[second],
                "regime": regimes.labels[first] + 1,
                "neighbor_regime": regimes.labels[second] + 1,
                "variable": pd.Index(variables)[row],
                "regressor": pd.Index(inputs)[column],
                "jump": regimes.jump,
                "stability": regimes.stability,
            }
        )

    def metrics(self) -> dict[str, Any]:
        """Plain values for metrics.json."""
        metrics: dict[str, Any] = {
            "regimes": self.regimes.count,
            "boundaries": len(self.regimes.jump),
            "stable_boundaries": int((self.regimes.stability >= STABLE).sum()),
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
        write_csv(coefficient_table(self.forecaster), directory / "coefficients.csv")
        write_csv(self.forecast(), directory / "forecast.csv")
        write_csv(self.nodes(), directory / "nodes.csv")
        write_csv(self.boundaries(), directory / "boundaries.csv")
        if self.backtest is not None:
            write_csv(self.backtest.by_horizon, directory / "backtest_by_horizon.csv")
            write_csv(self.backtest.by_node, directory / "backtest_by_node.csv")


def answer(
    forecaster: Forecaster,
    data: Any,
    *,
    test: slice | None = None,
    steps: int = 7,
    level: float = 0.9,
    replicates: int = 100,
    tolerance: float = TOLERANCE,
    seed: int = 0,
    regimes_from: tuple[GraphLDS, Recipe] | None = None,
) -> Answers:
    """Forecast, backtest, and find the regimes.

    Args:
        data: the data that `forecaster` was built from
        test: the held-out time steps of `data` to backtest on; None skips the backtest
        replicates: bootstrap refits behind the stability of boundaries; 0 skips them
        tolerance: neighbouring groups whose coefficients are this close form one regime
        regimes_from: another fit to the same training data to read the regimes from, such as the
            TV fit beside a tuned one, which smooths over boundaries
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        forecaster, fresh = align(forecaster, data)
        bands = forecast_bands(forecaster, forecaster.history, steps, level)
        scores = None
        if test is not None:
            period = range(fresh.start, fresh.stop)[test]
            work = bands[0].size * len(period) * min(len(period), steps) // steps
            scores = backtest(
                forecaster, fresh, period, steps, level, 1 + work // BACKTEST_FORECASTS
            )
        model, recipe = regimes_from or (forecaster.model, forecaster.recipe)
        spread = forecaster.engine.systems.spread.mean(axis=0)
        regimes = find_regimes(linear_parts(model)[0], model.graph, spread, tolerance)
        if recipe.can_refit:
            nodes = patch_around(regimes, model.graph)
            x = _fitted_series(forecaster, fresh, nodes, model.lags)
            regimes = bootstrap(regimes, model, recipe, nodes, x, replicates, seed)
    radius = radii(forecaster.engine.systems.A, forecaster.model.graph)
    notes = [str(each.message) for each in caught] + cautions(forecaster, radius, bands, fresh.x)
    notes += short_coverage(scores)
    return Answers(
        forecaster, bands, level, scores, regimes, recipe, radius, list(dict.fromkeys(notes))
    )


def _fitted_series(
    forecaster: Forecaster, fresh: Observations, nodes: np.ndarray, lags: int
) -> np.ndarray:
    x = forecaster.history.continued(
        fresh, nodes, forecaster.fitted.start - lags, forecaster.fitted.stop
    )
    return forecaster.engine.take(nodes).to_model_units(x)

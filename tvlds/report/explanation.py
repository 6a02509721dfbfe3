"""A forecaster's seasonal shapes and what its forecasts rest on, cut down to fit the page."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from tvlds.forecasting.forecaster import Forecaster
from tvlds.report.packing import packed

SEASON_VALUES = 400_000
MOST_SHAPE_ROWS = 10_000_000
MOST_PHASES = 400
MOST_HORIZONS = 5
MOST_VARIABLES = 6


def season_charts(forecaster: Forecaster, drawn: np.ndarray) -> list[dict]:
    """For each season, its profile's deciles over the nodes `drawn`, and their own if they fit."""
    state, variables = forecaster.state, forecaster.variables
    periods = sum(season.period for season in state.seasons)
    if state.graph.num_nodes * len(variables) * periods > MOST_SHAPE_ROWS:
        return []
    shape, nodes = forecaster.seasonal_shape(), [forecaster.node_ids[node] for node in drawn]
    if shape.empty:
        return []
    charts = []
    seasons = shape[shape["node"].isin(nodes)].groupby("season", sort=False, observed=True)
    for name, rows in seasons:
        phases = rows.drop_duplicates("phase").sort_values("phase")
        phases = phases[:: -(-len(phases) // MOST_PHASES)]
        axes = {"node": nodes, "variable": variables, "phase": phases["phase"]}
        where = np.array([pd.Index(axis).get_indexer(rows[key]) for key, axis in axes.items()])
        effects, shown = np.full([len(axis) for axis in axes.values()], np.nan), where.min(0) >= 0
        effects[tuple(where[:, shown])] = rows["effect"].to_numpy()[shown]
        deciles = pd.DataFrame(effects.reshape(len(nodes), -1)).quantile([0.1, 0.5, 0.9])
        charts.append(
            {
                "name": str(name),
                "phases": phases.get("label", phases["phase"]).astype(str).tolist(),
                "quantiles": packed(deciles.to_numpy()),
                "effects": packed(effects)
                if effects.size * len(seasons) <= SEASON_VALUES
                else None,
            }
        )
    return charts


def contribution_tables(contributions: pd.DataFrame) -> list[tuple[Any, list[int], list]]:
    """For each variable, a few horizons and each term's shares at them, the largest term first.

    Args:
        contributions: as from `Forecaster.contributions`
    """
    if contributions.empty:
        return []
    tables = []
    for variable, rows in contributions.groupby("variable", sort=False, observed=True):
        shares = rows.pivot_table("share", "term", "horizon", "sum", observed=True).fillna(0)
        if shares.shape[1] > MOST_HORIZONS:
            spread = np.geomspace(1, shares.shape[1], MOST_HORIZONS).round().astype(int)
            shares = shares.iloc[:, np.unique(spread) - 1]
        shares = shares.loc[shares.mean(axis=1).sort_values(ascending=False, kind="stable").index]
        terms = [(term, row.tolist()) for term, row in shares.iterrows() if row.max() >= 0.005]
        if terms:
            tables.append((variable, shares.columns.tolist(), terms))
    return tables[:MOST_VARIABLES]

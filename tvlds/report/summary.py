"""The page's figures and tables that need no script."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from tvlds.design.timeaxis import describe_step, describe_time
from tvlds.errors import format_names
from tvlds.forecasting.answers import STABLE, Answers
from tvlds.forecasting.recipe import METHODS
from tvlds.forecasting.stability import half_life
from tvlds.graph.edges import as_array
from tvlds.report.layout import has_map

LISTED_REGIMES = 8
LISTED_BOUNDARIES = 8


def summary(answers: Answers, data: Any) -> dict[str, Any]:
    forecaster, regimes = answers.forecaster, answers.regimes
    state, x = forecaster.state, as_array(data.x)
    coverage = answers.metrics().get("coverage_by_horizon", [None])[0]
    return {
        "nodes": state.graph.num_nodes,
        "edges": state.graph.num_edges,
        "variables": forecaster.variables,
        "first": describe_time(data.times[0]),
        "last": describe_time(data.times[-1]),
        "length": len(data.times),
        "step": describe_step(data.times),
        "gaps": bool(np.isnan(x).any()),
        "method": state.method,
        "description": f"{state.describe().rstrip('.')}.",
        "lam": answers.regime_recipe.headline_lam if "λ" in state.describe() else None,
        "lags": getattr(state, "model", answers.regime_model).lags,
        "log": state.logarithmic,
        "has_map": has_map(forecaster.network.pos),
        "level": answers.level,
        "coverage": coverage,
        "origins": answers.backtest.origins if answers.backtest else 0,
        "half_life": float(np.median(half_life(answers.radius))),
        "unstable": int((answers.radius >= 1).sum()),
        "regimes": regimes,
        "regime_method": METHODS[answers.regime_recipe.penalty].lower(),
        "regime_rows": _regime_rows(answers),
        "stable": STABLE,
        "stable_boundaries": int((regimes.stability >= STABLE).sum()),
        "measured_boundaries": int(np.isfinite(regimes.stability).sum()),
        "boundary_rows": _boundary_rows(answers),
    }


def _regime_rows(answers: Answers) -> list[dict[str, Any]]:
    rows, names = [], answers.forecaster.node_ids
    for regime in range(min(answers.regimes.count, LISTED_REGIMES)):
        members = np.flatnonzero(answers.regimes.labels == regime)
        radius = np.median(answers.radius[members])
        rows.append(
            {
                "size": len(members),
                "members": format_names([names[node] for node in members[:3]], len(members)),
                "radius": float(radius),
                "half_life": float(half_life(radius)),
            }
        )
    return rows


def _boundary_rows(answers: Answers) -> list[dict[str, Any]]:
    table: pd.DataFrame = answers.boundaries()
    table = table.sort_values("stability", ascending=False, kind="stable")
    return table.head(LISTED_BOUNDARIES).to_dict("records")

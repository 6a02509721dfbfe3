"""The page's figures and tables that need no script."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from torch_geometric.data import Data

from tvlds.design.timeline import describe_step, describe_time
from tvlds.errors import format_names
from tvlds.estimators.refitting import Penalised
from tvlds.forecasting.answers import Answers
from tvlds.forecasting.recursive.state import RecursiveState
from tvlds.forecasting.regimes import STABLE, Regimes
from tvlds.forecasting.stability import half_life
from tvlds.forecasting.state import State
from tvlds.graph.edges import as_array
from tvlds.report.explanation import contribution_tables
from tvlds.report.labels import node_labels
from tvlds.report.layout import has_map

LISTED_REGIMES = 8
LISTED_BOUNDARIES = 8


def summary(answers: Answers, data: Data) -> dict[str, Any]:
    """The values of the page's template."""
    forecaster, regimes = answers.forecaster, answers.regimes
    state, labels = forecaster.state, node_labels(data, forecaster.node_ids)
    return {
        "nodes": state.graph.num_nodes,
        "variables": forecaster.variables,
        "first": describe_time(data.times[0]),
        "last": describe_time(data.times[-1]),
        "length": len(data.times),
        "step": describe_step(data.times),
        "gaps": bool(np.isnan(as_array(data.x)).any()),
        "method": state.method,
        "description": f"{state.describe().rstrip('.')}.",
        **_choices(state),
        "log": state.logarithmic,
        "has_map": has_map(forecaster.network.pos),
        "level": answers.level,
        "coverage": answers.metrics().get("coverage_by_horizon", [None])[0],
        "origins": answers.backtest.origins if answers.backtest else 0,
        "half_life": float(np.median(half_life(answers.radius))),
        "unstable": int((answers.radius >= 1).sum()),
        "contributions": contribution_tables(forecaster.contributions()),
        "stable": STABLE,
        "dynamics": _regimes(regimes, answers, labels),
        "shapes": regimes.seasonal and _regimes(regimes.seasonal, answers, labels),
    }


def _choices(state: State) -> dict[str, Any]:
    """The main choice of the fit and the further ones, for the first tile."""
    if not isinstance(state, RecursiveState):
        choice, *further = state.describe().split("; ")
        choice = re.sub("^(Seasons?) ", r"\1: ", choice[0].upper() + choice[1:])
        return {"recursive": False, "has_lam": False, "choice": choice, "further_choices": further}
    lags, estimator = state.model.lags, state.recipe.estimator
    has_lam = isinstance(estimator, Penalised)
    choice, *further = [estimator.describe()] * has_lam + [f"{lags} lag{'s' * (lags > 1)}"]
    further += ["on logarithms"] * state.logarithmic
    return {"recursive": True, "has_lam": has_lam, "choice": choice, "further_choices": further}


def _regimes(regimes: Regimes, answers: Answers, labels: Sequence[str]) -> dict[str, Any]:
    """The largest regimes and the most stable boundaries, of the dynamics or of the seasons."""
    rows = []
    for regime in range(min(regimes.count, LISTED_REGIMES)):
        members = np.flatnonzero(regimes.labels == regime)
        radius = np.median(answers.radius[members])
        rows.append(
            {
                "size": len(members),
                "members": format_names([labels[node] for node in members[:3]], len(members)),
                "radius": float(radius),
                "half_life": float(half_life(radius)),
            }
        )
    table = regimes.table(labels, answers.forecaster.variables)
    table = table.sort_values("stability", ascending=False, kind="stable")
    return {
        "regimes": regimes,
        "rows": rows,
        "boundaries": table.head(LISTED_BOUNDARIES).to_dict("records"),
        "stable": int(regimes.stable.sum()),
        "measured": int(np.isfinite(regimes.stability).sum()),
    }

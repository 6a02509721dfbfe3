"""The coefficients that the page can map: the model's own, and those along a path of λ."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvlds.forecasting.forecaster import Forecaster
from tvlds.forecasting.recursive.state import RecursiveState
from tvlds.report.figures import assumed_regressors
from tvlds.report.packing import packed
from tvlds.report.trace import PathTrace

PATH_VALUES = 1_200_000


def coefficient_sets(
    forecaster: Forecaster, trace: PathTrace | None, nodes: np.ndarray
) -> dict[str, Any]:
    """The sets to map, and the path's validation curve. A model on the path has no set apart."""
    state, variables = forecaster.state, forecaster.variables
    names, coef = state.coefficient_map(forecaster.network) or ([], np.empty((0, 0)))
    own = []
    if names:
        coef = coef[nodes].reshape(len(nodes), -1)
        layers = {"label": "Coefficients", "names": names, "values": packed(coef)}
        own.append(layers | {"lams": [], "selected": 0})
    if trace is None or not trace.rows:
        return {"sets": own, "curve": None}

    order = np.argsort([row[0] for row in trace.rows])
    lams, train, validation = np.array(trace.rows)[order].T
    frames = [trace.frames[index].reshape(len(nodes), -1) for index in order]
    selected, on_path = int(np.nan_to_num(validation, nan=np.inf).argmin()), False
    features = trace.frames[0].shape[-1]
    lags = trace.lags or features // len(variables)
    if isinstance(state, RecursiveState) and frames[0].shape == coef.shape:
        nearest = int(np.abs(lams - state.recipe.headline_lam).argmin())
        on_path = np.allclose(frames[nearest], coef, rtol=1e-4, atol=1e-5)
        selected, lags = nearest if on_path else selected, trace.lags or state.model.lags
    if not on_path:
        names = assumed_regressors(len(variables), lags, features).coefficient_names(variables)
    room = min(max(PATH_VALUES // frames[0].size, 2), len(lams))
    shown = np.union1d(np.linspace(0, len(lams) - 1, room).round().astype(int), [selected])
    path = {
        "label": "Coefficients" if on_path else "The paper's estimator, along the path of λ",
        "names": names,
        "lams": lams[shown].tolist(),
        "selected": int(np.searchsorted(shown, selected)),
        "values": packed(np.stack([frames[index] for index in shown])),
    }
    curve = {"lams": lams.tolist(), "train": packed(train), "validation": packed(validation)}
    return {
        "sets": [path] if on_path else [*own, path],
        "curve": curve | {"selected": selected} if len(lams) > 1 else None,
    }

"""The numbers behind the page's maps and charts, cut down to what a browser can hold."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np
import pandas as pd

from tvlds.forecasting.answers import STABLE, Answers
from tvlds.forecasting.stability import half_life
from tvlds.graph.edges import as_array
from tvlds.report.figures import assumed_regressors
from tvlds.report.layout import has_map, layout, raster, sample, square_middles, squeeze
from tvlds.report.trace import PathTrace, node_limit

PATH_VALUES = 1_200_000
SERIES_VALUES = 400_000
MOST_EDGES = 15_000


def payload(answers: Answers, trace: PathTrace | None) -> dict[str, Any]:
    """Plain values for the page's script. Arrays are little-endian float32, in base64."""
    forecaster = answers.forecaster
    network, graph, dim = forecaster.network, forecaster.graph, len(forecaster.variables)
    points = layout(graph, network.pos, network.spherical)
    limit = node_limit(dim)
    nodes = sample(points, limit) if trace is None else trace.nodes
    sampled = len(nodes) < graph.num_nodes
    geographic = network.spherical and network.pos is not None and has_map(network.pos)
    drawn = (square_middles(points, limit) if sampled else points)[nodes]
    edges = graph.edges[:, :0] if sampled or graph.num_edges > MOST_EDGES else graph.edges
    return {
        "names": [network.node_ids[node] for node in nodes],
        "variables": network.variables,
        "origin": drawn.min(axis=0).tolist(),
        "points": _packed(drawn - drawn.min(axis=0)),
        "square": raster(points, limit)[2] if sampled else None,
        "squeeze": squeeze(points) if geographic else None,
        "edges": _packed(edges.T),
        "boundaries": _boundaries(answers, points - drawn.min(axis=0)),
        "stable": STABLE,
        "regime": _packed(answers.regimes.labels[nodes]),
        "sharedRegimes": int((np.bincount(answers.regimes.labels) > 1).sum()),
        "radius": _packed(answers.radius[nodes]),
        "halfLife": _packed(half_life(answers.radius[nodes])),
        "transitions": _packed(forecaster.state.transitions[nodes]),
        **_path(answers, trace, nodes),
        **_series(answers, nodes),
        **_backtest(answers, nodes),
    }


def _boundaries(answers: Answers, points: np.ndarray) -> str:
    """x₁, y₁, x₂, y₂ and the stability of each; of too many, the most stable and the largest."""
    regimes = answers.regimes
    kept = np.argsort(-np.nan_to_num(regimes.stability), kind="stable")[:MOST_EDGES]
    first, second = regimes.boundaries[:, kept]
    return _packed(np.column_stack([points[first], points[second], regimes.stability[kept]]))


def _path(answers: Answers, trace: PathTrace | None, nodes: np.ndarray) -> dict[str, Any]:
    """Sets of coefficients to map: the path's, and the model's own if it does not lie on it."""
    forecaster, model = answers.forecaster, answers.regime_model
    variables = forecaster.variables
    names, coef = forecaster.state.coefficient_map(forecaster.network) or (
        model.regressors.coefficient_names(variables),
        as_array(model.coefficients()),
    )
    coef = coef[nodes].reshape(len(nodes), -1)
    own = {"label": "Coefficients", "names": names, "lams": [], "selected": 0}
    own["values"] = _packed(coef)
    if trace is None or not trace.rows:
        return {"sets": [own], "curve": None}

    order = np.argsort([row[0] for row in trace.rows])
    lams, train, validation = np.array(trace.rows)[order].T
    frames = [trace.frames[index].reshape(len(nodes), -1) for index in order]
    distance = np.abs(lams - answers.regime_recipe.headline_lam)
    closest = frames[distance.argmin()]
    on_path = closest.shape == coef.shape and np.allclose(closest, coef, rtol=1e-4, atol=1e-5)
    selected = int(distance.argmin() if on_path else np.nan_to_num(validation, nan=np.inf).argmin())
    room = min(max(PATH_VALUES // closest.size, 2), len(lams))
    shown = np.union1d(np.linspace(0, len(lams) - 1, room).round().astype(int), [selected])
    regressors = assumed_regressors(len(variables), model.lags, trace.frames[0].shape[-1])
    path = {
        "label": "Coefficients" if on_path else "Coefficients along the path of λ",
        "names": names if on_path else regressors.coefficient_names(variables),
        "lams": lams[shown].tolist(),
        "selected": int(np.searchsorted(shown, selected)),
        "values": _packed(np.stack([frames[index] for index in shown])),
    }
    curve = {"lams": lams.tolist(), "train": _packed(train), "validation": _packed(validation)}
    sets = [path] if on_path else [own, path]
    return {"sets": sets, "curve": curve | {"selected": selected} if len(lams) > 1 else None}


def _series(answers: Answers, nodes: np.ndarray) -> dict[str, Any]:
    forecaster = answers.forecaster
    history, room = forecaster.history, SERIES_VALUES // (len(nodes) * len(forecaster.variables))
    steps = min(answers.bands.shape[2], max(room // 6, 3))
    past = min(history.x.shape[1], max(room // 2, 4), max(4 * steps, 42))
    times = forecaster.network.timeline.times(history.stop - past, history.stop + steps)
    return {
        "times": _labels(times),
        "past": past,
        "history": _packed(history.x[nodes, -past:]),
        "bands": _packed(answers.bands[:, nodes, :steps]),
        "level": answers.level,
    }


def _labels(times: pd.Index) -> list[str]:
    """Dates without a midnight that all share, and times of day without idle seconds."""
    labels = times.astype(str)
    if isinstance(times, pd.DatetimeIndex) and not (times.second + times.microsecond).any():
        labels = labels.str.replace(r"( \d\d:\d\d):00", r"\1", regex=True)
    return list(labels)


def _backtest(answers: Answers, nodes: np.ndarray) -> dict[str, Any]:
    if answers.backtest is None:
        return {"byNode": None, "byHorizon": None}
    dim, columns = len(answers.forecaster.variables), ("rmse", "persistence_rmse", "coverage")
    by_node, by_horizon = answers.backtest.by_node, answers.backtest.by_horizon
    return {
        "byNode": {c: _packed(by_node[c].to_numpy().reshape(-1, dim)[nodes]) for c in columns},
        "byHorizon": {c: _packed(by_horizon[c].to_numpy()) for c in columns},
    }


def _packed(values: np.ndarray) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.ascontiguousarray(values, dtype="<f4").tobytes()).decode()

"""The numbers behind the page's maps and charts, cut down to what a browser can hold."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from torch_geometric.data import Data

from tvlds.forecasting.answers import Answers
from tvlds.forecasting.recursive.state import RecursiveState
from tvlds.forecasting.regimes import STABLE, Regimes
from tvlds.forecasting.stability import half_life
from tvlds.report.coefficients import coefficient_sets
from tvlds.report.explanation import season_charts
from tvlds.report.geography import Geography
from tvlds.report.labels import by_node, node_labels
from tvlds.report.layout import raster, sample, square_middles
from tvlds.report.packing import packed, svg_path
from tvlds.report.trace import PathTrace, node_limit

SERIES_VALUES = 400_000
MOST_EDGES = 15_000
OUTLINE_GRID = 20_000  # outlines are rounded to this many steps across the map


def payload(answers: Answers, data: Data, trace: PathTrace | None) -> dict[str, Any]:
    """Plain values for the page's script. Arrays are little-endian float32, in base64."""
    forecaster, regimes = answers.forecaster, answers.regimes
    network, graph = forecaster.network, forecaster.state.graph
    limit = node_limit(len(network.variables))
    outlines = by_node(data, "outlines", network.node_ids) if graph.num_nodes <= limit else None
    geography = Geography.of(graph, network.pos, network.spherical, outlines)
    nodes = sample(geography.points, limit) if trace is None else trace.nodes
    sampled = len(nodes) < graph.num_nodes
    hidden = sampled or geography.areas is not None or graph.num_edges > MOST_EDGES
    labels, drawing = node_labels(data, network.node_ids), _map(geography, nodes, limit)
    where = nodes, geography, np.array(drawing["origin"])
    return {
        "names": [labels[node] for node in nodes],
        "variables": network.variables,
        **drawing,
        "edges": packed(graph.edges.T[: 0 if hidden else None]),
        "recursive": isinstance(forecaster.state, RecursiveState),
        "stable": STABLE,
        "regimes": _regimes(regimes, *where),
        "seasonalRegimes": regimes.seasonal and _regimes(regimes.seasonal, *where),
        "radius": packed(answers.radius[nodes]),
        "halfLife": packed(half_life(answers.radius[nodes])),
        "transitions": packed(forecaster.state.transitions[nodes]),
        "seasons": season_charts(forecaster, nodes),
        **coefficient_sets(forecaster, trace, nodes),
        **_series(answers, nodes),
        **_backtest(answers, nodes),
    }


def _map(geography: Geography, nodes: np.ndarray, limit: int) -> dict[str, Any]:
    """Everything is relative to `origin`, so that float32 keeps metres of large coordinates."""
    points, bounds, square = geography.points, geography.bounds, None
    if len(nodes) < len(points):
        points, square = square_middles(points, limit)[nodes], raster(points, limit)[2]
        bounds = np.array([points.min(axis=0), points.max(axis=0)])
    origin, spans = bounds[0], np.ptp(bounds, axis=0)
    unit = float(spans.max()) / OUTLINE_GRID or 1.0
    return {
        "origin": origin.tolist(),
        "spans": spans.tolist(),
        "points": packed(points - origin),
        "spacing": float(np.median(KDTree(points).query(points, [min(2, len(points))])[0])),
        "square": square,
        "squeeze": geography.projection and geography.projection.squeeze,
        "unit": unit,
        "land": svg_path(geography.land, origin, unit),
        "areas": geography.areas and [svg_path(rings, origin, unit) for rings in geography.areas],
    }


def _regimes(
    regimes: Regimes, nodes: np.ndarray, geography: Geography, origin: np.ndarray
) -> dict[str, Any]:
    """Boundaries are segments: x₁, y₁, x₂, y₂, stability. The most stable come first."""
    kept = np.argsort(-np.nan_to_num(regimes.stability), kind="stable")[:MOST_EDGES]
    segments, boundary = geography.segments(regimes.boundaries[:, kept])
    boundaries = np.column_stack([segments - np.tile(origin, 2), regimes.stability[kept][boundary]])
    return {
        "labels": packed(regimes.labels[nodes]),
        "shared": int((np.bincount(regimes.labels) > 1).sum()),
        "boundaries": packed(boundaries),
    }


def _series(answers: Answers, nodes: np.ndarray) -> dict[str, Any]:
    forecaster = answers.forecaster
    history = forecaster.state.history
    room = SERIES_VALUES // (len(nodes) * len(forecaster.variables))
    steps = min(answers.bands.shape[2], max(room // 6, 3))
    past = min(history.x.shape[1], max(room // 2, 4), max(4 * steps, 42))
    times = forecaster.network.timeline.times(history.stop - past, history.stop + steps)
    return {
        "times": _time_labels(times),
        "past": past,
        "history": packed(history.x[nodes, -past:]),
        "bands": packed(answers.bands[:, nodes, :steps]),
        "level": answers.level,
    }


def _time_labels(times: pd.Index) -> list[str]:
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
        "byNode": {c: packed(by_node[c].to_numpy().reshape(-1, dim)[nodes]) for c in columns},
        "byHorizon": {c: packed(by_horizon[c].to_numpy()) for c in columns},
    }

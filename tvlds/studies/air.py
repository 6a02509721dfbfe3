"""One cell of the air-quality study: a year, a training length and a graph, repeated."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tvlds.arguments import as_count
from tvlds.errors import InputError
from tvlds.graph import Graph, knn_edges
from tvlds.studies.air_cleaning import Year, clean_year, transform_of
from tvlds.studies.air_forecaster import forecaster_errors
from tvlds.studies.air_protocol import Protocol, Repeat
from tvlds.studies.air_sources import SETTINGS, call_with, load
from tvlds.studies.grid import Row
from tvlds.studies.summary import METHODS

_STABILITY = {"variance": np.var, "sd": np.std}


def errors(
    source: Mapping[str, Any],
    variable: str | int,
    year: int,
    train: int,
    neighbors: int,
    transforms: Mapping[str, str],
    seed: int = 0,
    cleaning: Mapping[str, Any] | None = None,
    protocol: Mapping[str, Any] | None = None,
    methods: Sequence[str] = METHODS,
    repeats: int = 6,
    stability: str = "variance",
    maps: Mapping[str, int] | None = None,
    spacing: float = 2.0,
    resolution: float = 1.1,
    forecaster: Sequence[Sequence[int]] = (),
) -> list[Row]:
    """Rows of `measure` and `value`; docs/air-quality.md lists the measures and the settings.

    The random starts depend on the seed and the year alone, so all methods and graphs meet the
    same days. `Forecaster.fit` is scored too if `forecaster` lists the pair [train, neighbors].
    """
    as_count(repeats, f"{SETTINGS}.repeats", minimum=2)
    if stability not in _STABILITY:
        raise InputError(
            f"{SETTINGS}.stability is {stability!r}. Choose from {', '.join(_STABILITY)}."
        )
    if not isinstance(forecaster, Sequence) or any(np.shape(pair) != (2,) for pair in forecaster):
        raise InputError(f"{SETTINGS}.forecaster must list pairs of T and k, like [[10,10]].")
    plan = call_with(Protocol, f"{SETTINGS}.protocol", protocol)
    transform = transform_of(variable, transforms)
    data = load(source, variable, year)
    stations = call_with(clean_year, f"{SETTINGS}.cleaning", cleaning, data, year, transform)
    nodes, days = stations.values.shape
    edges = knn_edges(
        stations.pos, as_count(neighbors, "experiment.grid.neighbors"), stations.spherical
    )
    graph = Graph.from_edge_index(edges, nodes)
    draws = np.random.default_rng([seed, year]).random(repeats)
    runs = [Repeat(stations, plan, plan.windows(days, train, draw)) for draw in draws]

    rows = list(_cleaning_rows(stations))
    mapped = maps is not None and (train, neighbors) == (maps["train"], maps["neighbors"])
    if maps is not None and mapped:
        day = min(as_count(maps["day"], f"{SETTINGS}.maps.day"), days)
        rows += _station_rows(stations, stations.values[:, day - 1], measure="reading", day=day)
    for method in [methods] if isinstance(methods, str) else methods:
        fits = [run.fit(method, graph, spacing, resolution) for run in runs]
        coefs = np.stack([fit.coef for fit in fits])
        for horizon in dict.fromkeys(plan.horizons):
            mse = [
                run.mse(coef, run.windows.test, horizon)
                for run, coef in zip(runs, coefs, strict=True)
            ]
            rows.append(
                {"measure": "mse", "method": method, "horizon": horizon, "value": np.mean(mse)}
            )
        measures = {
            "stability": _STABILITY[stability](coefs, axis=0, ddof=1).mean(),
            "lam": np.median([fit.lam for fit in fits]),
            "fused": np.mean((coefs == coefs[:, :1]).all(axis=(1, 2, 3))),
            "kkt": max(fit.kkt for fit in fits),
        }
        rows += [
            {"measure": name, "method": method, "value": value} for name, value in measures.items()
        ]
        if mapped:
            rows += _station_rows(stations, coefs[0, :, 0, 0], measure="coefficient", method=method)
    if [train, neighbors] in map(list, forecaster):
        scores = pd.DataFrame([forecaster_errors(run, graph, year) for run in runs]).mean()
        rows += [
            {"measure": "mse", "method": "forecaster", "horizon": ahead, "value": value}
            for ahead, value in scores.items()
        ]
    return rows


def _cleaning_rows(year: Year) -> Iterator[Row]:
    yield {"measure": "stations_reporting", "value": year.reporting}
    yield {"measure": "stations_kept", "value": len(year.values)}
    yield {"measure": "values_nonpositive", "value": year.nonpositive}
    yield {"measure": "values_filled", "value": (~year.observed & np.isfinite(year.values)).sum()}


def _station_rows(year: Year, values: np.ndarray, **labels: Any) -> list[Row]:
    return [
        {**labels, "value": value, "x": x, "y": y, "spherical": year.spherical}
        for value, (x, y) in zip(values, year.pos, strict=True)
    ]

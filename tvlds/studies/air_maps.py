"""Stations on their nearest-neighbour graph, coloured by a reading or by a coefficient."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from tvlds.graph import Graph, knn_edges
from tvlds.report.geography import Geography
from tvlds.studies.summary import LABELS

MAPPED = ("ols", "pooled", "laplacian", "tv")


def station_map(readings: pd.DataFrame, name: str) -> Figure:
    figure = Figure(figsize=(8, 5.5), layout="compressed")
    panel, first = figure.subplots(), readings.iloc[0]
    points = _draw(panel, readings, Normalize())
    figure.colorbar(points, label=f"{name}, transformed")
    panel.set_title(
        f"{len(readings)} stations, k = {first['neighbors']}\n"
        f"day {first['day']:.0f} of {first['year']}"
    )
    return figure


def coefficient_maps(coefficients: pd.DataFrame, name: str) -> Figure:
    """One colour scale for all methods, with the outermost 2% at each end clipped."""
    shown = [method for method in MAPPED if method in set(coefficients["method"])]
    shown = shown or list(coefficients["method"].unique())
    values = coefficients.loc[coefficients["method"].isin(shown), "value"]
    scale = Normalize(*values.quantile([0.02, 0.98]))
    wide = np.ptp(coefficients["x"]) * _stretch(coefficients) > 1.2 * np.ptp(coefficients["y"])
    rows = math.ceil(len(shown) / 2) if wide else 1
    figure = Figure(figsize=(11.5, 7.5 if rows > 1 else 5.0), layout="compressed")
    panels = figure.subplots(rows, math.ceil(len(shown) / rows), squeeze=False).ravel()
    for panel, method in zip(panels, shown, strict=False):
        part = coefficients[coefficients["method"] == method]
        points = _draw(panel, part, scale)
        panel.set_title(
            f"{LABELS[method]}\n{part['value'].min():.2f} to {part['value'].max():.2f}", fontsize=10
        )
        panel.label_outer()
    for panel in panels[len(shown) :]:
        panel.remove()
    figure.colorbar(points, ax=list(panels[: len(shown)]), extend="both", label="A[1, 1]")
    first = coefficients.iloc[0]
    figure.suptitle(f"{name} in {first['year']}: T = {first['train']}, k = {first['neighbors']}")
    return figure


def _draw(panel: Axes, stations: pd.DataFrame, scale: Normalize) -> PathCollection:
    pos, first = stations[["x", "y"]].to_numpy(), stations.iloc[0]
    edges = knn_edges(pos, int(first["neighbors"]), bool(first["spherical"]))
    geography = Geography.of(Graph.from_edge_index(edges, len(pos)), pos, bool(first["spherical"]))
    if geography.land and geography.projection:
        rings = [ring / [geography.projection.squeeze, 1] for ring in geography.land]
        land = PolyCollection(rings, facecolors="#fcfcfa", edgecolors="#a9b6c6", linewidths=0.4)
        panel.add_collection(land, autolim=False)
        panel.set_facecolor("#e9f0f7")
    panel.add_collection(
        LineCollection(list(pos[edges.T]), colors="0.65", linewidths=0.5, zorder=1)
    )
    size = np.clip(2400 / len(pos), 10, 70)
    points = panel.scatter(
        pos[:, 0],
        pos[:, 1],
        c=stations["value"],
        s=size,
        norm=scale,
        edgecolors="0.2",
        linewidths=0.3,
        plotnonfinite=True,
    )
    panel.set_aspect(1 / _stretch(stations))
    if first["spherical"]:
        panel.set(xlabel="longitude", ylabel="latitude")
    return points


def _stretch(stations: pd.DataFrame) -> float:
    """The length of a degree of longitude, in degrees of latitude."""
    return math.cos(math.radians(stations["y"].mean())) if stations["spherical"].iloc[0] else 1.0

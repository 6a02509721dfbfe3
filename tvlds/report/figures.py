"""Coefficients on the graph, as a matplotlib figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from tvlds.aliases import Array, Edges
from tvlds.design.regressors import Regressors
from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.graph.edges import as_array
from tvlds.report.layout import layout, raster

MOST_DOTS = 10_000
MOST_LINES = 30_000
MOST_PANELS = 12
MOST_PIXELS = 60_000


def coefficient_figure(
    coef: Array,
    graph: Edges,
    *,
    pos: Array | None = None,
    spherical: bool = False,
    variables: Sequence[str] | None = None,
    lags: int = 1,
    regressors: Regressors | None = None,
) -> Figure:
    """One panel per coefficient; of more than twelve, those that vary most over the nodes.

    Args:
        coef: [nodes, dim, features]
        graph: a `Graph` or an edge_index
        pos: [nodes, 2]. Without it, the nodes are placed by their edges.
        spherical: whether `pos` is (longitude, latitude) in degrees
        regressors: the columns of `coef`, as in `model.regressors`; see `assumed_regressors`

    Raises:
        InputError: if `coef` has another shape, or `graph` does not fit it.
    """
    coef = as_array(coef)
    if coef.ndim != 3:
        raise InputError(f"coef must have shape [nodes, dim, features], not {list(coef.shape)}.")
    nodes, dim, features = coef.shape
    graph = Graph.from_edge_index(graph, nodes)
    points = layout(graph, pos, spherical)
    regressors = regressors or assumed_regressors(dim, lags, features)
    names = regressors.coefficient_names(variables or [f"x{i}" for i in range(dim)])
    values = coef.reshape(nodes, -1)
    chosen = np.sort(np.argsort(-values.std(axis=0), kind="stable")[:MOST_PANELS])

    columns = features if len(chosen) == dim * features and features <= 4 else min(len(chosen), 4)
    rows = -(-len(chosen) // columns)
    figure = Figure(figsize=(3.7 * columns, 3.1 * rows + 0.3), dpi=100, layout="constrained")
    for panel, index in enumerate(chosen, start=1):
        axes = figure.add_subplot(rows, columns, panel)
        colours = draw_values(axes, values[:, index], graph, points)
        axes.set_title(names[index], fontsize=10, parse_math=False)
        bar = figure.colorbar(colours, ax=axes, shrink=0.75, aspect=25)
        bar.ax.tick_params(labelsize=8)
    remarks = []
    if len(chosen) < len(names):
        remarks.append(f"The {len(chosen)} of {len(names)} coefficients that vary most.")
    if nodes > MOST_DOTS:
        remarks.append(f"{nodes:,} nodes: a pixel is the mean of those in it.")
    if remarks:
        figure.supxlabel(" ".join(remarks), fontsize=9, color="0.35")
    return figure


def assumed_regressors(dim: int, lags: int, features: int) -> Regressors:
    """For coefficients that come without a model: `lags` states, then an intercept or inputs."""
    lags = min(lags, features // dim)
    extra = features - lags * dim
    return Regressors.autoregressive(dim, lags, extra == 1, extra if extra > 1 else 0)


def draw_values(
    axes: Axes, values: np.ndarray, graph: Graph, points: np.ndarray, **colours: Any
) -> ScalarMappable:
    """Draw one number per node at `points`, from `layout`; past `MOST_DOTS` nodes, as a raster.

    Args:
        colours: matplotlib's `cmap`, `vmin` and `vmax`
    """
    low, high = np.nanmin(values), np.nanmax(values)
    margin = max(0.01 - (high - low) / 2, 0)  # or rounding error would fill the colour scale
    colours = {"cmap": "viridis", "vmin": low - margin, "vmax": high + margin, **colours}
    axes.set_aspect("equal")
    axes.set_axis_off()
    if len(points) > MOST_DOTS:
        square, shape, _ = raster(points, min(len(points) // 6, MOST_PIXELS))
        total, count = (np.bincount(square, each, shape[0] * shape[1]) for each in (values, None))
        image = (total / np.where(count > 0, count, np.nan)).reshape(shape)
        return axes.imshow(image, origin="lower", interpolation="nearest", **colours)
    if 0 < graph.num_edges <= MOST_LINES:
        alpha = min(0.8, 15 / graph.num_edges**0.6)
        lines = list(points[graph.edges.T])
        axes.add_collection(LineCollection(lines, colors="0.55", linewidths=0.5, alpha=alpha))
    size = min(70, 9_000 / len(points))
    axes.margins(0.07)
    return axes.scatter(points[:, 0], points[:, 1], size, values, linewidths=0, zorder=2, **colours)

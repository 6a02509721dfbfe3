"""The true signals on their graphs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure

from tvlds.data.signals import lattice
from tvlds.graph import Graph
from tvlds.studies.curves import graph_label, variants
from tvlds.studies.grid import Row
from tvlds.studies.synthetic import simulate_named


def signal_rows(graph: str, num_nodes: int, **options: Any) -> list[Row]:
    """A row per node: its place, its β, and its neighbours of higher number."""
    data = simulate_named(graph, num_nodes, 1, **options)
    pos = data.pos.numpy()
    if graph == "path":  # folded, to fit a square
        pos = lattice(num_nodes)
        pos[:, 0] = np.where(pos[:, 1] % 2, pos[:, 0].max() - pos[:, 0], pos[:, 0])
    first, second = Graph.from_edge_index(data.edge_index, num_nodes).edges
    neighbours = np.split(second, np.searchsorted(first, np.arange(1, num_nodes)))
    return [
        {"node": node, "x": x, "y": y, "beta": beta, "neighbours": " ".join(map(str, others))}
        for node, ((x, y), beta, others) in enumerate(
            zip(pos, data.A[:, 0, 0].tolist(), neighbours, strict=True)
        )
    ]


def signal_figures(table: pd.DataFrame) -> dict[str, Figure]:
    """A figure for each signal, with a panel for each graph."""
    axes = [name for name in table.columns[: table.columns.get_loc("node")] if name != "graph"]
    figures = {}
    for name, part in variants(table, axes):
        graphs = list(part.groupby("graph", sort=False))
        figure = Figure((2.0 * len(graphs) + 1, 2.5), dpi=100, layout="constrained")
        panels = figure.subplots(1, len(graphs), squeeze=False)[0]
        for panel, (graph, nodes) in zip(panels, graphs, strict=True):
            dots = _draw(panel, nodes, part.beta.abs().max() or 1.0)
            panel.set_title(graph_label(str(graph)), fontsize=10)
        figure.colorbar(dots, ax=panels, label="β", shrink=0.8, pad=0.01)
        figure.suptitle(name.capitalize())
        figures[name] = figure
    return figures


def _draw(panel: Axes, nodes: pd.DataFrame, limit: float) -> PathCollection:
    pos = nodes[["x", "y"]].to_numpy()
    segments = [
        pos[[node, int(other)]]
        for node, others in enumerate(nodes.neighbours.fillna(""))
        for other in others.split()
    ]
    alpha = min(1.0, 12 / len(segments) ** 0.6)
    panel.add_collection(LineCollection(segments, colors="0.5", linewidths=0.5, alpha=alpha))
    panel.set_aspect("equal")
    panel.set_axis_off()
    size = min(2600 / len(pos), 60)
    style: dict[str, Any] = {"cmap": "RdBu_r", "edgecolors": "0.3", "linewidths": 0.4, "zorder": 2}
    return panel.scatter(*pos.T, s=size, c=nodes.beta, vmin=-limit, vmax=limit, **style)

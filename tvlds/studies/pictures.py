"""The true signals on their graphs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from tvlds.graph import Graph
from tvlds.report.figures import draw_values
from tvlds.simulation.signals import lattice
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


def _draw(panel: Axes, nodes: pd.DataFrame, limit: float) -> ScalarMappable:
    pairs = [
        (node, int(other))
        for node, others in enumerate(nodes.neighbours.fillna(""))
        for other in others.split()
    ]
    graph = Graph.from_edge_index(np.transpose(pairs), len(nodes))
    beta, pos = nodes.beta.to_numpy(), nodes[["x", "y"]].to_numpy()
    dots = draw_values(panel, beta, graph, pos, cmap="RdBu_r", vmin=-limit, vmax=limit)
    if isinstance(dots, PathCollection):  # outlined, since β = 0 is white
        dots.set(sizes=dots.get_sizes() / 2, edgecolor="0.3", linewidth=0.4)
    return dots

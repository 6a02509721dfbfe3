"""Error curves with 95% intervals, drawn from an experiment's table."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullLocator

from tvlds.errors import InputError
from tvlds.studies.summary import COLOURS, LABELS, mean_interval

METRICS = {"parameter_mse": "Parameter MSE", "prediction_mse": "Test prediction MSE"}
AXIS_LABELS = {"jump": "Largest jump", "train": "Training length", "num_nodes": "Nodes"}
_GRAPH_LABELS = {"erdos_renyi": "Erdős–Rényi, p =", "knn": "Neighbours, k =", "grid": "2D grid"}
_COUNTS = ("train", "num_nodes", "val")


def graph_label(graph: str) -> str:
    topology, _, parameter = graph.partition(":")
    return f"{_GRAPH_LABELS.get(topology, topology.capitalize())} {parameter}".strip()


def variants(table: pd.DataFrame, axes: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Split a table by the signal and by those `axes` that vary, with a name for each part."""
    keys = [axis for axis in axes if axis == "signal" or table[axis].astype(str).nunique() > 1]
    if not keys:
        yield "errors", table
        return
    for values, part in table.groupby([table[key].astype(str) for key in keys], sort=False):
        pairs = zip(keys, values, strict=True)
        yield ",".join(value if key == "signal" else f"{key}={value}" for key, value in pairs), part


def error_figures(table: pd.DataFrame, x: str) -> dict[str, Any]:
    """Both errors against `x`, a column of panels for each graph and a figure for each signal.

    Any further axis of the grid multiplies the figures; only seeds are averaged. The numbers drawn
    are returned too, as "summary".
    """
    axes = [name for name in table.columns[: table.columns.get_loc("method")] if name != "seed"]
    if x not in axes:
        raise InputError(
            f"experiment.figure_settings.x is {x}, but the grid's axes are {', '.join(axes)}."
        )
    long = table.melt([*axes, "method"], list(METRICS), var_name="metric")
    long = long.map(lambda value: str(value) if isinstance(value, list) else value)
    drawn: dict[str, Any] = {"summary": mean_interval(long, [*axes, "method", "metric"], "value")}
    for name, part in variants(table, [axis for axis in axes if axis not in (x, "graph")]):
        drawn[name] = _figure(part, x, name)
    return drawn


def _figure(table: pd.DataFrame, x: str, title: str) -> Figure:
    by_graph = "graph" in table and x != "graph"
    parts = list(table.groupby("graph", sort=False)) if by_graph else [("", table)]
    figure = Figure((max(2.0 * len(parts) + 0.6, 8), 5.2), dpi=100, layout="constrained")
    panels = figure.subplots(2, len(parts), sharex=True, sharey="row", squeeze=False)
    for column, (graph, part) in zip(panels.T, parts, strict=True):
        for panel, metric in zip(column, METRICS, strict=True):
            _draw(panel, part, x, metric)
        column[0].set_title(graph_label(str(graph)), fontsize=10)
        column[1].set_xlabel(AXIS_LABELS.get(x, x))
    _scale_errors(panels[0, 0], panels[1, -1], table, ["graph", x] if by_graph else [x])
    for panel, label in zip(panels[:, 0], METRICS.values(), strict=True):
        panel.set_ylabel(label)
    legend = panels[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=6, frameon=False)
    seeds = table["seed"].nunique() if "seed" in table else 1
    note = "; circled: some systems are unstable" if (table.spectral_radius >= 1).any() else ""
    figure.suptitle(f"{title.capitalize()}: mean ± 1.96 standard errors over {seeds} seeds{note}")
    return figure


def _draw(panel: Axes, table: pd.DataFrame, x: str, metric: str) -> None:
    unstable = table.loc[table.spectral_radius >= 1, x]
    curves = mean_interval(table, ["method", x], metric).sort_values(x, kind="stable")
    for method, curve in curves.groupby("method", sort=False):
        at, mean, margin = curve[x], curve["mean"], curve["margin"]
        style: dict[str, Any] = {"color": COLOURS.get(method), "zorder": 3 if method == "tv" else 2}
        panel.plot(at, mean, ".-", linewidth=1.3, label=LABELS.get(method, method), **style)
        panel.fill_between(at, mean - margin, mean + margin, alpha=0.2, linewidth=0, **style)
        marked = at.isin(unstable)
        panel.plot(at[marked], mean[marked], "o", fillstyle="none", markersize=8, **style)
    if x in _COUNTS:
        panel.set_xscale("log")
        panel.set_xticks(ticks := curves[x].unique(), map(str, ticks))
        panel.xaxis.set_minor_locator(NullLocator())
    panel.tick_params(labelsize=8)
    panel.grid(alpha=0.25)
    panel.spines[["top", "right"]].set_visible(False)


def _scale_errors(parameter: Axes, prediction: Axes, table: pd.DataFrame, by: list[str]) -> None:
    """Fit the vertical axes to the means; the bands of heavy-tailed errors would flatten them."""
    means = table.groupby([*by, "method"])[list(METRICS)].mean()
    positive = means.parameter_mse[means.parameter_mse > 0]
    if len(positive):
        parameter.set(yscale="log", ylim=(positive.min() / 2, positive.max() * 1.5))
        parameter.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    # Prediction errors lie just above the noise, but for two methods that may leave the panel.
    close = means.prediction_mse.drop(["ols", "persistence"], level="method", errors="ignore")
    if len(close) and close.max() > close.min():
        spread = close.max() - close.min()
        prediction.set_ylim(close.min() - 0.15 * spread, close.max() + 0.3 * spread)
        least = means.prediction_mse.groupby("method").min()
        for line, (method, error) in enumerate(least[least > prediction.get_ylim()[1]].items()):
            note = f"↑ {LABELS.get(str(method))} ≥ {int(10 * error) / 10}"
            place = 1, 0.95 - 0.08 * line
            prediction.annotate(note, place, xycoords="axes fraction", ha="right", size=7)

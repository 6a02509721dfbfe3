"""Measured parameter error beside the rate of the paper's Corollary 2, in m and in T."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from tvlds import theory
from tvlds.design.moments import series_moments
from tvlds.errors import InputError
from tvlds.estimators.fitting import make_solver
from tvlds.studies.grid import Row
from tvlds.studies.selection import select
from tvlds.studies.summary import COLOURS, LABELS, mean_interval
from tvlds.studies.synthetic import draw_trial

AXES = {"num_nodes": "nodes m", "train": "transitions T"}
CURVES = {
    "validated": ("TV, λ by validation", COLOURS["tv"], "o"),
    "scaled": ("TV, theoretical λ × multiplier", "#56B4E9", "s"),
    "theoretical": ("TV, theoretical λ", "#7B3294", "^"),
    "ols": (LABELS["ols"], COLOURS["ols"], "v"),
}


def measure(
    num_nodes: int,
    train: int,
    held: Mapping[str, int],
    multiplier: float = 0.03,
    delta: float = 0.05,
    constants: Mapping[str, float] | None = None,
    spacing: float = 2.0,
    resolution: float = 1.1,
    **options: Any,
) -> list[Row]:
    """One simulation's errors and bounds, as a row for each sweep that passes through it.

    The sweep over m holds T at `held["train"]`, and the sweep over T holds m likewise. The other
    options are those of `draw_trial`.
    """
    on_sweep = {"num_nodes": train == held["train"], "train": num_nodes == held["num_nodes"]}
    if not any(on_sweep.values()):
        return []
    trial = draw_trial(num_nodes=num_nodes, train=train, **options)
    moments, validation = series_moments(trial.train), series_moments(trial.val)
    chosen: dict[str, Any] = {"delta": delta, "constants": theory.Constants(**constants or {})}
    bounds = [
        theory.stable_bound(trial.A, trial.graph, train, support=support, **chosen)
        for support in ("changes", "empty")
    ]
    lam = theory.theoretical_lam(moments, trial.graph, **chosen)
    validated = select(
        "tv", moments, validation, trial.graph, spacing=spacing, resolution=resolution
    )
    row = {
        "validated": trial.parameter_mse(validated.coef),
        "ols": trial.parameter_mse(select("ols", moments, validation, trial.graph).coef),
        "rate": min(bound.terms["rate"] for bound in bounds),
        "conditions_hold": any(all(c.holds for c in b.conditions.values()) for b in bounds),
        "validated_lam": validated.lam,
        "theoretical_lam": lam,
    }
    solver = make_solver("tv", moments, trial.graph)
    for name, factor in (("theoretical", 1.0), ("scaled", multiplier)):
        solution = solver.solve(factor * lam)
        solution.check()
        row[name] = trial.parameter_mse(solution.coef)
    return [{"sweep": sweep, **row} for sweep, on in on_sweep.items() if on]


def figures(table: pd.DataFrame) -> dict[str, Figure | pd.DataFrame]:
    """A figure for each jump, the slopes of all curves on log-log axes, and a summary."""
    if table.groupby(["sweep", "graph", "jump", "num_nodes", "train", "seed"]).size().max() > 1:
        raise InputError("The figures show graph, jump, num_nodes and train. Fix the other axes.")
    drawn = {f"rates_jump_{jump:g}": _figure(part, jump) for jump, part in table.groupby("jump")}
    return {**drawn, "slopes": slopes(table), "summary": summary(table)}


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """For each setting: the mean errors, how the two λ compare, and how the bound fares."""
    setting = ["graph", "jump", "num_nodes", "train"]
    table = table.drop_duplicates([*setting, "seed"])  # the sweeps cross in one setting
    table = table.assign(
        lam_ratio=table["validated_lam"] / table["theoretical_lam"],
        slack=table["rate"] / table["theoretical"],
    )
    means = {name: (name, "mean") for name in (*CURVES, "conditions_hold")}
    extremes = {"median_lam_ratio": ("lam_ratio", "median"), "least_slack": ("slack", "min")}
    return table.groupby(setting).agg(**means, **extremes).reset_index()


def slopes(table: pd.DataFrame) -> pd.DataFrame:
    """The exponent of each mean error, and of the rate, in the swept size."""
    rows = []
    for (jump, graph, sweep), part in table.groupby(["jump", "graph", "sweep"]):
        means = np.log(part.groupby(sweep)[["rate", *CURVES]].mean())
        if len(means) > 1:
            exponents = np.polyfit(np.log(means.index), means, 1)[0]
            place = {"jump": jump, "graph": graph, "sweep": sweep}
            rows.append(place | dict(zip(means.columns, exponents, strict=True)))
    return pd.DataFrame(rows)


def _figure(table: pd.DataFrame, jump: float) -> Figure:
    graphs, sweeps = table["graph"].unique(), [name for name in AXES if name in set(table["sweep"])]
    size = (max(2.8 * len(graphs), 10), 2.7 * len(sweeps) + 0.9)
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(len(sweeps), len(graphs), sharey="row", squeeze=False)
    for row, sweep in zip(panels, sweeps, strict=True):
        for panel, graph in zip(row, graphs, strict=True):
            part = table[(table["sweep"] == sweep) & (table["graph"] == graph)]
            _draw(panel, part.sort_values(sweep), sweep)
            held = (
                f"T = {part['train'].iloc[0]}"
                if sweep == "num_nodes"
                else f"m = {part['num_nodes'].iloc[0]}"
            )
            panel.set_title(f"{graph}, {held}", fontsize=10)
        # An interval that reaches 0 would otherwise stretch the logarithmic axis without end.
        means = table[table["sweep"] == sweep].groupby(["graph", sweep])[list(CURVES)].mean()
        row[0].set_ylim(bottom=means.min(axis=None) / 2)
        row[0].set_ylabel("parameter MSE")
    figure.suptitle(f"Largest jump {jump:g}" if jump else "The same system at every node")
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=5,
        frameon=False,
        fontsize=9,
    )
    return figure


def _draw(panel: Axes, table: pd.DataFrame, sweep: str) -> None:
    for name, (label, colour, marker) in CURVES.items():
        curve = mean_interval(table, [sweep], name)
        panel.errorbar(
            curve[sweep],
            curve["mean"],
            curve["margin"],
            color=colour,
            marker=marker,
            markersize=4,
            label=label,
        )
    # The rate's constant is unknown, so only its shape can be compared.
    means = table.groupby(sweep)[["rate", "validated"]].mean()
    anchored = means["rate"] * means["validated"].iloc[0] / means["rate"].iloc[0]
    panel.plot(means.index, anchored, "k--", label="predicted rate, rescaled")
    panel.set(xscale="log", yscale="log", xlabel=AXES[sweep])
    panel.set_xticks(means.index, labels=[str(size) for size in means.index])
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.grid(alpha=0.25)

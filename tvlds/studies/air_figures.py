"""The air-quality study's box plots, curves, maps and tables, from its results table alone."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from tvlds.errors import InputError
from tvlds.reading.wording import count
from tvlds.studies.air_maps import coefficient_maps, station_map
from tvlds.studies.summary import COLOURS, LABELS

TRIAL = ["year", "seed"]
CELL = ["variable", "train", "neighbors", *TRIAL]
NAMES = {
    **{name: name.upper() for name in ("co", "no", "no2", "pm10", "so2")},
    **dict.fromkeys(("pm25", "pm25_non_reference", "88101", "88502"), "PM2.5"),
    **{name: name.capitalize() for name in ("humidity", "ozone", "pressure", "temperature")},
}
MEASURES = {"stability": "coefficient stability (lower is steadier)", "mse": "test MSE"}


def figures(
    table: pd.DataFrame,
    train: int = 10,
    neighbors: Mapping[str, int] | None = None,
    horizon: int = 1,
    spread: str = "sd",
    map_year: int | None = None,
) -> dict[str, Figure | pd.DataFrame | str]:
    """Draw everything. A value that the grid lacks gives way to the nearest one, named in titles.

    Args:
        train, neighbors: the final table's T, and its k for each variable (by default 10)
        horizon: of the box plots and the final table
        spread: the final table shows mean ± 1.96 times this, "sd" or "sem", over the trials
        map_year: the maps show the trial, of this year or any, where both graph penalties vary most
    """
    if spread not in ("sd", "sem"):
        raise InputError(f"experiment.figure_settings.spread is {spread!r}. Choose sd or sem.")
    if table[table["measure"] == "stations_kept"].duplicated(CELL).any():
        raise InputError(f"The figures show {', '.join(CELL)}. Give other axes one value each.")
    train, horizon = _nearest(table["train"], train), _nearest(table["horizon"], horizon)
    scores = table[(table["measure"] == "stability") | (table["horizon"] == horizon)]
    drawn: dict[str, Figure | pd.DataFrame | str] = {}
    headline = []
    for variable, part in table.groupby("variable", sort=False):
        name = NAMES.get(str(variable), str(variable))
        k = _nearest(part["neighbors"], (neighbors or {}).get(str(variable), 10))
        own, chosen = scores[scores["variable"] == variable], "train == @train and neighbors == @k"
        headline.append(own.query(chosen).sort_values("measure", ascending=False, kind="stable"))
        for measure, label in MEASURES.items():
            title = f"{name}: {label}" + (
                f", {count(horizon, 'day')} ahead" if measure == "mse" else ""
            )
            drawn[f"{variable}_{measure}"] = _box_plots(
                own[own["measure"] == measure], title, measure
            )
        errors = part[part["measure"] == "mse"].query(chosen)
        drawn[f"{variable}_horizons"] = _horizons(errors, f"{name}: T = {train}, k = {k}")
        if not (readings := part[part["measure"] == "reading"]).empty:
            year = None if map_year is None else _nearest(readings["year"], map_year)
            trial = _most_varied(part if year is None else part[part["year"] == year])
            drawn[f"{variable}_stations"] = station_map(trial[trial["measure"] == "reading"], name)
            coefficients = trial[trial["measure"] == "coefficient"]
            drawn[f"{variable}_coefficients"] = coefficient_maps(coefficients, name)
    drawn["table"] = _final_table(pd.concat(headline), horizon, spread)
    drawn["differences"] = _differences(scores)
    drawn["cleaning"] = _cleaning(table)
    return drawn


def _nearest(values: pd.Series, wanted: float) -> int:
    return int(min(values.dropna().unique(), key=lambda value: abs(value - wanted)))


def _most_varied(table: pd.DataFrame) -> pd.DataFrame:
    """Validation often fuses the whole graph, and then the penalties' maps are all alike."""
    coefficients = table[table["measure"] == "coefficient"]
    spread = coefficients.groupby([*TRIAL, "method"])["value"].std().unstack()
    year, seed = spread.filter(["tv", "laplacian"]).min(axis=1).fillna(0).idxmax()
    return table[(table["year"] == year) & (table["seed"] == seed)]


def _box_plots(scores: pd.DataFrame, title: str, measure: str) -> Figure:
    if measure == "stability" and scores["method"].nunique() > 1:
        scores = scores[scores["method"] != "persistence"]  # always 0, which has no logarithm
    methods, graphs = list(scores["method"].unique()), scores.groupby("neighbors")
    figure = Figure(figsize=(max(3.9 * len(graphs), 8), 4), layout="constrained")
    panels = figure.subplots(1, len(graphs), sharey=True, squeeze=False)[0]
    for panel, (k, part) in zip(panels, graphs, strict=True):
        _boxes(panel, part, methods)
        panel.set(title=f"k = {k}", xlabel="training days T")
    if (scores["value"] > 0).all() and scores["value"].max() > 10 * scores["value"].min():
        panels[0].set_yscale("log")
    figure.suptitle(f"{title}; boxes over {len(scores.groupby(TRIAL))} trials")
    handles = [Patch(color=COLOURS[method], label=LABELS[method]) for method in methods]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(methods), frameon=False)
    return figure


def _boxes(panel: Axes, scores: pd.DataFrame, methods: Sequence[str]) -> None:
    lengths, width = sorted(scores["train"].unique()), 0.8 / len(methods)
    for index, method in enumerate(methods):
        groups = scores[scores["method"] == method].groupby("train")["value"]
        if not groups.ngroups:
            continue
        panel.boxplot(
            [values.dropna() for _, values in groups],
            positions=np.searchsorted(lengths, list(groups.groups)) - 0.4 + (index + 0.5) * width,
            widths=0.8 * width,
            patch_artist=True,
            manage_ticks=False,
            boxprops={"facecolor": COLOURS[method], "linewidth": 0.5},
            medianprops={"color": "black"},
            whiskerprops={"linewidth": 0.7},
            flierprops={"markersize": 2.5, "markeredgecolor": COLOURS[method]},
        )
    panel.set_xticks(range(len(lengths)), labels=[str(length) for length in lengths])
    panel.grid(axis="y", alpha=0.25)


def _horizons(errors: pd.DataFrame, title: str) -> Figure:
    """Medians, since one unstable fit can ruin a mean some days ahead."""
    figure = Figure(figsize=(6.5, 4), layout="constrained")
    panel = figure.subplots()
    for (method, part), marker in zip(errors.groupby("method", sort=False), cycle("osDv^xP")):
        curve = part.groupby("horizon")["value"].median()
        panel.plot(
            curve,
            marker=marker,
            fillstyle="none",
            color=COLOURS[str(method)],
            label=LABELS[str(method)],
        )
    panel.set(
        title=title, xlabel="days ahead", ylabel="test MSE, median over trials", ylim=(0, None)
    )
    panel.set_xticks(curve.index)
    panel.grid(alpha=0.25)
    panel.legend(frameon=False, loc="lower right", ncols=2)
    return figure


def _final_table(scores: pd.DataFrame, horizon: int, spread: str) -> str:
    columns = {}
    for (variable, k, measure), part in scores.groupby(
        ["variable", "neighbors", "measure"], sort=False
    ):
        values = part.groupby("method", sort=False)["value"]
        margins = 1.96 * (values.std() if spread == "sd" else values.sem())
        kind = "test MSE" if measure == "mse" else measure
        columns[f"{NAMES.get(str(variable), variable)} {kind} (k = {k})"] = {
            LABELS[method]: f"{mean:.3g}"
            + (f" ± {margins[method]:.2g}" if margins.notna()[method] else "")
            for method, mean in values.mean().items()
        }
    cells = pd.DataFrame(columns).reindex([LABELS[each] for each in scores["method"].unique()])
    cells = cells.fillna("–").reset_index(names="Method")
    rows = [cells.columns, ["---"] * cells.shape[1], *cells.to_numpy()]
    caption = (
        f"T = {scores['train'].iloc[0]}, {count(horizon, 'day')} ahead. "
        f"Mean ± 1.96 {spread} over {len(scores.groupby(TRIAL))} trials.\n\n"
    )
    return caption + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _differences(scores: pd.DataFrame) -> pd.DataFrame:
    """Each method minus TV on the same windows, which resolves far less than the boxes' overlap."""
    keys = [*CELL, "measure"]
    tv = scores.loc[scores["method"] == "tv", [*keys, "value"]]
    paired = scores[scores["method"] != "tv"].merge(tv, on=keys, suffixes=("", "_tv"))
    paired["difference"] = paired["value"] - paired["value_tv"]
    groups = paired.groupby(["variable", "measure", "method", "train", "neighbors"])
    summary = groups.agg(
        tv=("value_tv", "mean"), minus_tv=("difference", "mean"), margin=("difference", "sem")
    )
    return summary.assign(margin=1.96 * summary["margin"]).reset_index()


def _cleaning(table: pd.DataFrame) -> pd.DataFrame:
    counts = table[table["measure"].str.match("stations_|values_")]
    wide = counts.pivot_table("value", ["variable", "year"], "measure", "first", sort=False)
    return wide.astype(int).reset_index()

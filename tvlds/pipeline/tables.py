"""The test table as rows of text, for the terminal and for a notebook."""

from __future__ import annotations

import numpy as np

from tvlds.pipeline.results import Results

MOST_VARIABLES = 4
MOST_HORIZONS = 7


def score_tables(results: Results) -> dict[str, list[list[str]]]:
    """Under its caption, each table's header and one row per method."""
    by_horizon = [_horizon_table(results)] if len(results.evaluation.horizons) > 1 else []
    return dict([_one_step_table(results), *by_horizon])


def _one_step_table(results: Results) -> tuple[str, list[list[str]]]:
    scores, variables = results.evaluation.one_step, results.variables
    shown = variables if 1 < len(variables) <= MOST_VARIABLES else []
    rows = [["", "scaled" if scores.scaled else "MSE", "÷ persistence", *shown]]
    for name, error in scores.mse.items():
        parts = (f"{part:.5g}" for part in scores.by_variable[name][: len(shown)])
        ratio = _ratio(error, scores.mse["persistence"])
        rows.append([name, f"{error:#.5g}".rstrip("."), ratio, *parts])
    points = f"{scores.points:,} points at {scores.nodes:,} nodes"
    return f"mean squared error one step ahead, {points}", rows


def _horizon_table(results: Results) -> tuple[str, list[list[str]]]:
    errors = {name: np.array(each) for name, each in results.evaluation.mse_by_horizon.items()}
    last = errors.pop("persistence")
    shown = np.unique(np.linspace(0, len(last) - 1, MOST_HORIZONS).round().astype(int))
    rows = [["", *(str(horizon + 1) for horizon in shown), "all"]]
    for name, each in errors.items():
        overall = _ratio(each[last >= 0].sum(), last[last >= 0].sum())
        rows.append([name, *map(_ratio, each[shown], last[shown]), overall])
    return "squared error ÷ persistence, by steps ahead", rows


def aligned(rows: list[list[str]]) -> list[str]:
    """Lines with the first column to the left and the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "   ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    ]


def _ratio(error: float, persistence: float) -> str:
    if not persistence > 0:
        return "-"
    ratio = error / persistence
    return f"{ratio:.3f}" if ratio < 100 else f"{ratio:.0e}"

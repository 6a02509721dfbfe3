"""The test table as rows of text, for the terminal and for a notebook."""

from __future__ import annotations

from tvlds.pipeline.results import Results

MOST_VARIABLES = 4


def one_step_table(results: Results) -> tuple[str, list[list[str]]]:
    """A caption, and the header with one row per method."""
    scores, variables = results.scores, results.variables
    shown = variables if 1 < len(variables) <= MOST_VARIABLES else []
    rows = [["", "scaled" if scores.scaled else "MSE", "÷ persistence", *shown]]
    for name, error in scores.mse.items():
        parts = (f"{part:.5g}" for part in scores.by_variable[name][: len(shown)])
        rows.append([name, f"{error:#.5g}", _ratio(error, scores.mse["persistence"]), *parts])
    points = f"{scores.points:,} points at {scores.nodes:,} nodes"
    return f"mean squared error one step ahead, {points}", rows


def aligned(rows: list[list[str]]) -> list[str]:
    """Lines with the first column to the left and the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "   ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
    ]


def _ratio(error: float, persistence: float) -> str:
    return f"{error / persistence:.3f}" if persistence > 0 else "-"

"""Write the report: one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import hashlib
import math
import os
from collections.abc import Mapping, Sequence
from importlib.resources import files

import jinja2
from torch_geometric.data import Data

from tvlds.errors import InputError
from tvlds.files import atomic_path
from tvlds.forecasting.answers import Answers
from tvlds.forecasting.cautions import short_coverage
from tvlds.report.horizons import horizon_errors, horizon_lines, horizon_table
from tvlds.report.payload import MOST_EDGES, payload
from tvlds.report.summary import summary
from tvlds.report.trace import PathTrace
from tvlds.report.verdict import judge

_SCRIPTS = "drawing.js", "charts.js", "map.js", "layers.js", "panels.js", "report.js"


def write_report(
    answers: Answers,
    data: Data,
    path: str | os.PathLike[str],
    *,
    test_mse: Mapping[str, float] | None = None,
    test_errors: Mapping[str, Sequence[float]] | None = None,
    key: str | None = None,
    trace: PathTrace | None = None,
    notes: Sequence[str] = (),
    title: str = "A network of linear systems",
    test_mse_by_horizon: Mapping[str, Sequence[float]] | None = None,
    scaled: bool = False,
    alerts: Sequence[str] = (),
) -> None:
    """Write the page for `answers` to `path`, atomically.

    Args:
        data: the data behind `answers`. The page shows its `notes`, `node_names` and `outlines`.
        test_mse: the test error of each method one step ahead. The baselines are "ols", "pooled",
            "persistence", "seasonal_persistence" and, beside the default forecaster, "tv".
        test_errors: the same at each test step, which tells real differences from chance
        key: the model's entry in `test_mse`; by default the first
        trace: the path of λ. Without one, the page has no validation curve and no slider.
        notes: further sentences about the run
        test_mse_by_horizon: the test error of each method at the horizons 1, 2 and so on
        scaled: whether the test errors are in units of each variable's spread
        alerts: sentences to show before all else. Intervals that failed are always among them.

    Raises:
        InputError: if the test errors lack the model, or differ in their number of horizons.
    """
    key = key or next(iter(test_mse or test_mse_by_horizon or ()), "")
    if test_mse and key not in test_mse:
        raise InputError(f"key is {key!r}, but test_mse has only {', '.join(test_mse)}.")
    errors, method = horizon_errors(test_mse_by_horizon, key), answers.forecaster.state.method
    verdict = judge(test_mse, key, test_errors, errors, method) if test_mse else None
    alerts = list(dict.fromkeys([*alerts, *short_coverage(answers.backtest)]))
    data_notes = list(getattr(data, "notes", ()))

    script = "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "percent": _percent, "counted": _counted}
    page = environment.get_template("report.html").render(
        **summary(answers, data),
        title=title,
        alerts=alerts,
        scaled=scaled,
        verdict=verdict,
        horizon_table=horizon_table(errors, method),
        data_notes=data_notes,
        notes=[note for note in notes if note not in alerts],
        warnings=[line for line in answers.warnings if line not in alerts + data_notes],
        payload=payload(answers, data, trace) | {"horizons": horizon_lines(errors, method)},
        most_edges=MOST_EDGES,
        style=_asset("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with atomic_path(path) as partial:
        partial.write_bytes(page.encode("utf-8", errors="replace"))


def _asset(name: str) -> str:
    return (files("tvlds.report") / "assets" / name).read_text(encoding="utf-8")


def _number(value: float, digits: int = 3) -> str:
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞"
    whole = isinstance(value, int) or 10 ** (digits - 1) <= abs(value) < 1e9
    return (f"{value:,.0f}" if whole else f"{value:#.{digits}g}").replace("-", "−")


def _percent(value: float | None, decimals: int = 0) -> str:
    return (
        "–" if value is None or math.isnan(value) else f"{value:z,.{decimals}%}".replace("-", "−")
    )


def _counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"

"""Write the report: one HTML file that needs nothing else."""

from __future__ import annotations

import base64
import hashlib
import math
import os
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

import jinja2

from tvlds.errors import InputError
from tvlds.files import atomic_path
from tvlds.forecasting.answers import Answers
from tvlds.report.payload import MOST_EDGES, payload
from tvlds.report.summary import summary
from tvlds.report.trace import PathTrace
from tvlds.report.verdict import judge

_SCRIPTS = "drawing.js", "charts.js", "map.js", "layers.js", "report.js"


def write_report(
    answers: Answers,
    data: Any,
    path: str | os.PathLike[str],
    *,
    test_mse: Mapping[str, float] | None = None,
    test_errors: Mapping[str, Sequence[float]] | None = None,
    key: str | None = None,
    trace: PathTrace | None = None,
    notes: Sequence[str] = (),
    title: str = "A network of linear systems",
) -> None:
    """Write the page for `answers` to `path`, atomically.

    Args:
        data: the data behind `answers`; its `notes` say what was read and left out
        test_mse: the test error of each method. The baselines are "ols", "pooled", "persistence".
        test_errors: the same at each test step, which tells real differences from chance
        key: the model's entry in `test_mse`; by default the first
        trace: the path of λ. Without one, the page has no validation curve and no slider.
        notes: further sentences about the run
    """
    verdict = None
    if test_mse:
        key = key or next(iter(test_mse))
        if key not in test_mse:
            raise InputError(f"key is {key!r}, but test_mse has only {', '.join(test_mse)}.")
        verdict = judge(test_mse, key, test_errors)
    script = "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": _number, "percent": _percent, "counted": _counted}
    page = environment.from_string(_asset("report.html")).render(
        **summary(answers, data),
        title=title,
        verdict=verdict,
        data_notes=list(getattr(data, "notes", ())),
        notes=list(notes),
        warnings=answers.warnings,
        payload=payload(answers, trace),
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

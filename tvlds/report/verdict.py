"""Say in plain words how the model compares with the baselines."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from tvlds.forecasting.recipe import METHODS

BASELINES = {
    "pooled": "Pooled least squares",
    "ols": "Least squares per node",
    "persistence": "Persistence",
    "seasonal_persistence": "Seasonal persistence",
}
NEGLIGIBLE = 0.01
SIZEABLE = 0.05
FEWEST_STEPS = 20

_RIVALS = {
    "pooled": "one model for all nodes",
    "ols": "a separate model per node",
    "persistence": "repeating the last value",
    "seasonal_persistence": "repeating the last season",
    "tv": "the paper's estimator",
}
_MEANINGS = {
    "persistence": "repeats the last value",
    "seasonal_persistence": "repeats the value one season earlier",
    "tv": "is the paper's estimator",
}
# What a tie or a loss says about a model that is itself one linear system per node.
_LESSONS = {
    "pooled": "Letting the nodes' dynamics differ does not help one-step forecasts here.",
    "ols": "Each node has enough data of its own, so its neighbours add little.",
    "persistence": "The fitted dynamics add nothing to the last value here.",
}


@dataclass(frozen=True)
class Comparison:
    """One row of the test table.

    Attributes:
        excess: by what share this method's error exceeds the model's; None for the model itself
        margin: the half-width of a 95% confidence interval around `excess`, if there is one
        outcome: "worse", "level" or "better" than the model, or "model"
    """

    key: str
    label: str
    mse: float
    excess: float | None
    margin: float | None
    outcome: str

    @property
    def meaning(self) -> str | None:
        """What a baseline does, where its name does not say."""
        return None if self.outcome == "model" else _MEANINGS.get(self.key)


@dataclass(frozen=True)
class Verdict:
    """`tone` is "good" if the model beats every baseline, "bad" if one beats it, else "level"."""

    tone: str
    headline: str
    detail: str
    rows: list[Comparison]


def judge(
    test_mse: Mapping[str, float],
    key: str,
    errors: Mapping[str, Sequence[float]] | None = None,
    by_horizon: pd.DataFrame | None = None,
    method: str = METHODS["tuned"],
) -> Verdict:
    """Two methods are level if they differ by under 1%, or by less than chance would explain.

    Args:
        key: the model's entry in `test_mse`
        errors: each method's mean squared error at every test step, to judge chance by
        by_horizon: the errors as horizons × methods
        method: the name of the model, if `key` is "auto"
    """
    rows = [_compare(name, test_mse, key, errors or {}, method) for name in test_mse]
    rows = sorted((row for row in rows if np.isfinite(row.mse)), key=lambda row: row.mse)
    baselines = {*BASELINES, *["tv"] * (key == "auto")} - {key}
    rivals, model = [row for row in rows if row.key in baselines], label(key, method)
    if model.endswith(("estimator", "model")):
        model = f"The {model.lower()}"
    if not rivals or not np.isfinite(test_mse[key]):
        return Verdict("level", f"{model} was not compared with a baseline.", "", rows)

    tone, headline, lesson = _headline(model, rivals, {} if key == "auto" else _LESSONS)
    others = [row for row in rows if row.key not in baselines and row.outcome == "better"]
    further = f"{others[0].label} does better still." if others else ""
    gaps = ", ".join(_gap(test_mse[key], row) for row in rivals)
    detail = f"On the test period the model's squared error is {gaps}. {lesson} {further}"
    if by_horizon is not None and len(scored := by_horizon.columns.intersection(list(baselines))):
        means = by_horizon.mean(skipna=False)
        best = means[scored].fillna(np.inf).idxmin()
        rival = _compare(best, means.to_dict(), key, {}, method)
        opening = "One step ahead, the"
        if tone != "good" or rival.outcome != "worse":
            headline, opening = f"One step ahead, {headline[0].lower()}{headline[1:]}", "The"
        if tone == "good" and rival.outcome != "worse":
            tone = "level"
        detail = (
            f"{opening} model's squared test error is {gaps}. {lesson} {further} Over "
            f"all {len(by_horizon)} horizons it is {_gap(means[key], rival)}, the best baseline."
        )
    return Verdict(tone, headline, " ".join(detail.split()), rows)


def _headline(
    model: str, rivals: list[Comparison], lessons: Mapping[str, str]
) -> tuple[str, str, str]:
    """The tone, the headline, and what follows from it. `rivals` are sorted by their error."""
    if better := [row.key for row in rivals if row.outcome == "better"]:
        headline = f"{_RIVALS[better[0]].capitalize()} forecasts better than {model.lower()}."
        return "bad", headline, lessons.get(better[0], "")
    level = sorted((r for r in rivals if r.outcome == "level"), key=lambda r: r.key != "pooled")
    if not level:
        return "good", f"{model} forecasts better than every baseline.", ""
    lesson, rival = lessons.get(level[0].key, ""), _RIVALS[level[0].key]
    headline = f"{rival.capitalize()} is as good as {model.lower()}."
    if len(level) == len(rivals) > 1:
        rival = "any baseline"
        headline = f"{model} forecasts no better, and no worse, than {rival}."
    if any(abs(row.excess or 0) > SIZEABLE for row in level):
        headline = f"The test cannot tell {model.lower()} from {rival}."
        lesson = "The period is too short or too noisy to tell these differences from chance."
    return "level", headline, lesson


def label(key: str, method: str) -> str:
    """The name of an entry of the test table. `method` is the name of "auto"."""
    names = {**METHODS, **BASELINES, "tune": METHODS["tuned"], "auto": method}
    return names.get(key, key.capitalize())


def _compare(
    name: str,
    test_mse: Mapping[str, float],
    key: str,
    errors: Mapping[str, Sequence[float]],
    method: str,
) -> Comparison:
    mse, own = float(test_mse[name]), float(test_mse[key])
    if name == key:
        return Comparison(name, label(name, method), mse, None, None, "model")
    own = max(own, np.finfo(float).tiny)
    excess, margin = (mse - test_mse[key]) / own, None
    if name in errors and key in errors and len(errors[key]) >= FEWEST_STEPS:
        margin = _margin(np.subtract(errors[name], errors[key])) / own
    clear = abs(excess) > max(NEGLIGIBLE, margin or 0)
    outcome = ("worse" if excess > 0 else "better") if clear else "level"
    return Comparison(name, label(name, method), mse, excess, margin, outcome)


def _margin(differences: np.ndarray) -> float:
    """The Diebold–Mariano margin of a mean, with a Newey–West variance for serial correlation."""
    count, centred = len(differences), differences - differences.mean()
    reach = round(count ** (1 / 3))
    variance = centred @ centred + 2 * sum(
        (1 - lag / (reach + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, reach + 1)
    )
    return float(stdtrit(count - 1, 0.975) * np.sqrt(max(variance, 0)) / count)


def _gap(own: float, rival: Comparison) -> str:
    name = rival.label.lower()
    change = own / rival.mse - 1 if rival.mse else np.inf if own else 0
    if abs(change) < 0.0005:
        return f"equal to that of {name}"
    side = "below" if change < 0 else "above"
    size = f"{abs(change):.1%} " if change < 100 else "far "
    chance = rival.outcome == "level" and abs(rival.excess or 0) > NEGLIGIBLE
    return f"{size}{side} that of {name}" + (" (within chance)" if chance else "")

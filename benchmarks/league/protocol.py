"""The league's windows, and a method's errors on them; see docs/league.md."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

WINDOWS, ORIGINS, MOST_NODES, FEWEST_NODES = 3, 12, 300, 8


@dataclass(frozen=True)
class Window:
    """A method is fitted to `x[:, :train]`, and then sees `x` up to each origin."""

    x: np.ndarray
    edges: np.ndarray
    season: int | None
    train: int
    steps: int
    origins: np.ndarray


# A method returns its forecast function. That maps the series so far to the mean, or to the mean
# and the bounds of a 90% interval: [1 or 3, nodes, steps].
Method = Callable[[Window], Callable[[np.ndarray], np.ndarray]]


def load_cases(folder: Path, names: list[str]) -> dict[str, list[Window]]:
    """The windows of each data set and training length that `cases.json` lists."""
    cases = {}
    for name, plan in json.loads((folder / "cases.json").read_text()).items():
        if names and name not in names:
            continue
        with np.load(folder / f"{name}.npz") as file:
            arrays = dict(file)
        for train in plan["train"]:
            cases[f"{name}/{train}"] = cut_windows(arrays, train, plan["steps"], plan["span"])
    return cases


def cut_windows(arrays: dict[str, np.ndarray], train: int, steps: int, span: int) -> list[Window]:
    series, length = arrays["x"][:, :, 0].astype(float), train + span + steps - 1
    origins = train + np.unique(np.linspace(0, span - 1, ORIGINS).astype(int))
    starts = np.linspace(0, series.shape[1] - length, WINDOWS + 1).astype(int)[1:]
    windows = []
    for start in sorted(set(starts)):
        x = series[:, start : start + length]
        before, after = (np.isnan(part).mean(axis=1) for part in np.split(x, [train], axis=1))
        nodes = np.flatnonzero((before <= 0.2) & (after <= 0.5))
        if len(nodes) > MOST_NODES:
            offset = arrays["pos"] - np.median(arrays["pos"], axis=0)
            nearest = np.square(offset).sum(axis=1)[nodes].argsort(kind="stable")
            nodes = np.sort(nodes[nearest[:MOST_NODES]])
        if len(nodes) < FEWEST_NODES:
            continue
        inside = np.isin(arrays["edge_index"], nodes).all(axis=0)
        edges = np.searchsorted(nodes, arrays["edge_index"][:, inside])
        windows.append(
            Window(x[nodes], edges, int(arrays["season"]) or None, train, steps, origins)
        )
    return windows


def evaluate(method: Method, windows: list[Window]) -> dict[str, float]:
    """Geometric means of the windows' errors, the mean coverage, and the CPU time."""
    clock, scores = time.process_time(), []
    for window in windows:
        forecast = method(window)
        bands = np.stack([forecast(window.x[:, :origin]) for origin in window.origins], axis=2)
        outcomes = window.x[:, window.origins[:, None] + np.arange(window.steps)]
        known = ~np.isnan(outcomes)
        mean, *bounds = bands[:, known]
        error = mean - outcomes[known]
        covered = np.nan
        if bounds:
            covered = np.mean((bounds[0] <= outcomes[known]) & (outcomes[known] <= bounds[1]))
        scores.append((np.log(np.square(error).mean()), np.log(np.abs(error).mean()), covered))
    squared, absolute, coverage = np.mean(scores, axis=0)
    seconds = time.process_time() - clock
    return {
        "mse": np.exp(squared),
        "mae": np.exp(absolute),
        "coverage": coverage,
        "seconds": seconds,
    }


def relative_scores(method: Method, cases: dict[str, list[Window]]) -> pd.DataFrame:
    """One row per case, with errors as ratios to the last value's."""
    ours, last = (
        pd.DataFrame({name: evaluate(each, windows) for name, windows in cases.items()}).T
        for each in (method, last_value)
    )
    return ours.assign(mse=ours["mse"] / last["mse"], mae=ours["mae"] / last["mae"])


def last_value(window: Window) -> Callable[[np.ndarray], np.ndarray]:
    def forecast(x: np.ndarray) -> np.ndarray:
        latest = x.shape[1] - 1 - np.isnan(x[:, ::-1]).argmin(axis=1)
        return np.tile(x[np.arange(len(x)), latest][:, None], (1, 1, window.steps))

    return forecast


def geometric_mean(values: pd.Series | pd.DataFrame) -> pd.Series:
    return np.exp(np.log(values).mean())

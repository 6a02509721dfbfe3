"""The problems that are timed, and the clock."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import tvlds
from tvlds.design.moments import series_moments
from tvlds.graph import Graph
from tvlds.solver import TVSolver

STEPS = 50
TOPOLOGIES = {
    "chain": "path",
    "grid": "grid",
    "5 neighbours": "knn",
    "star": "star",
    "dense random": "erdos_renyi",
}


@dataclass(frozen=True)
class Case:
    gram: np.ndarray
    cross: np.ndarray
    energy: np.ndarray
    graph: Graph

    def row(self, index: int) -> "Case":
        rows = slice(index, index + 1)
        return replace(self, cross=self.cross[:, rows].copy(), energy=self.energy[:, rows])

    def objective(self, coef: np.ndarray, lam: float) -> float:
        error = self.energy.sum() + ((coef @ self.gram - 2 * self.cross) * coef).sum()
        jumps = np.abs(coef[self.graph.edges[0]] - coef[self.graph.edges[1]]).sum()
        return error / (2 * len(coef)) + lam * jumps

    def solver(self, **options: Any) -> TVSolver:
        """On a fresh copy of the graph, so that building its arcs is paid for each time."""
        return TVSolver(self.gram, self.cross, replace(self.graph), **options)

    def lams(self) -> np.ndarray:
        return np.geomspace(*self.solver().lam_range(), STEPS)

    def path(self, lams: np.ndarray, **options: Any) -> list[np.ndarray]:
        return [each.check().coef for each in self.solver(**options).solve_path(lams)]


def make_case(
    topology: str, nodes: int, dim: int, data: Path | None = None, steps: int = 0
) -> Case:
    """The paper's piecewise simulation; or with `data`, `dim` lags of raw hourly temperatures.

    Each node has max(10, 2 dim) transitions. Real nodes get random windows of random stations.
    """
    steps = steps or max(10, 2 * dim)
    network = tvlds.simulate(TOPOLOGIES[topology], nodes, steps + 1, dim=dim, edge_probability=0.2)
    if data is None:
        moments = series_moments(network.x)
    else:
        table = pd.read_csv(data / "brittany_weather_2014.csv")
        series = table.pivot_table("temperature", "station", "time").to_numpy()
        windows = np.lib.stride_tricks.sliding_window_view(series, steps + dim, axis=1)
        windows = windows[~np.isnan(windows).any(axis=-1)]
        moments = series_moments(np.random.default_rng(0).choice(windows, nodes)[..., None], dim)
    gram, cross, energy, _ = (each.numpy() for each in moments.tensors())
    return Case(gram, cross, energy, Graph.from_edge_index(network.edge_index, nodes))


def timed(
    work: Callable[[], Any], repeats: int = 3, budget: float = 1.0, wall: bool = False
) -> tuple[float, Any]:
    """The least time of up to `repeats` calls, fewer once `budget` seconds have gone.

    With one thread it is CPU time, which other programs disturb less. With two it is wall time.
    """
    clock = time.perf_counter if wall or os.environ["TVLDS_THREADS"] != "1" else time.process_time
    times: list[float] = []
    while len(times) < repeats and sum(times) <= budget:
        start = clock()
        result = work()
        times.append(clock() - start)
    return min(times), result


@contextmanager
def threads(count: int) -> Iterator[None]:
    os.environ["TVLDS_THREADS"] = str(count)
    try:
        yield
    finally:
        os.environ["TVLDS_THREADS"] = "1"


def table_head(*names: str) -> None:
    table_row(*names)
    table_row(*["---"] * len(names))


def table_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)

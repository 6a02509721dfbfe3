"""How the cost grows with nodes, length and threads, and what starting up costs."""

import os
import subprocess
import sys
import tempfile
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from cases import make_case, table_head, table_row, threads, timed
from sampling import profile

from tvlds.design.moments import series_moments

SIDES = (100, 316, 1000)
THREADED = (("5 neighbours", 30_000, 1), ("grid", 29_929, 1), ("5 neighbours", 10_000, 2))
PHASES = {
    "Flows": ("flow", "forest", "split"),
    "Merging and linear solves": ("newton", "merge", "borders", "linear", "elimination", "system"),
    "First-order guess": ("guess", "primal_dual"),
}
FIRST_FIT = """
import time, numpy, torch, torch_geometric
start = time.perf_counter()
import tvlds
x, edges = numpy.random.default_rng(0).normal(size=(3, 10, 2)), [[0, 1], [1, 2]]
tvlds.fit(x, edges, 0.1)
print(time.perf_counter() - start)
tvlds.fit_path(x, edges)
print(time.perf_counter() - start)
"""


def _megabytes(field: str) -> float:
    """From Linux. `getrusage` would report the parent's peak in a spawned process."""
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) / 1024


def _one_size(side: int) -> tuple[float, float]:
    """Seconds for a whole path, its range included, and megabytes above those at rest."""
    make_case("grid", 16, 2).lams()
    at_rest = _megabytes("VmRSS")
    case = make_case("grid", side**2, 2)

    def walk() -> None:
        solver = case.solver()
        for lam in np.geomspace(*solver.lam_range(), 50):
            solver.solve(lam).check()

    with threads(2):
        seconds, _ = timed(walk)
    return seconds, _megabytes("VmHWM") - at_rest


def scaling(options: Namespace) -> None:
    """A 50-λ path on square grids, d = 2, two threads, each size in a process of its own."""
    table_head("Nodes", "Time", "× previous", "Memory", "× previous")
    results: list[tuple[float, float]] = []
    for side in SIDES:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            results.append(pool.submit(_one_size, side).result())
        seconds, megabytes = results[-1]
        growth = [f"{r:.1f}" for r in np.divide(*results[:-3:-1])] if results[1:] else ["", ""]
        table_row(f"{side**2:,}", f"{seconds:.2f} s", growth[0], f"{megabytes:,.0f} MB", growth[1])
    if options.figure:
        _draw(np.square(SIDES), np.array(results), options.figure)


def _draw(nodes: np.ndarray, results: np.ndarray, path: os.PathLike) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    labels = ("seconds for a 50-λ path", "peak memory, MB")
    for axes, values, label in zip(figure.subplots(1, 2), results.T, labels, strict=True):
        axes.loglog(nodes, values, "o-", label="measured")
        axes.loglog(nodes, values[0] * nodes / nodes[0], ":", color="grey", label="linear")
        axes.set(xlabel="nodes of a square grid", ylabel=label)
        axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


def length(options: Namespace) -> None:
    """A plain pass is one NumPy sum over the series."""
    table_head("T", "Statistics", "Plain passes", "50-λ path")
    for steps in (10, 100, 1000, 10_000):
        x = np.random.default_rng(0).normal(size=(2500, steps + 1, 2))
        plain, sums = (timed(work, repeats=9)[0] for work in (x.sum, partial(series_moments, x)))
        case = make_case("grid", 2500, 2, steps=steps)
        path, _ = timed(partial(case.path, case.lams()))
        table_row(f"{steps:,}", f"{1e3 * sums:.2f} ms", f"{sums / plain:.1f}", f"{path:.2f} s")


def two_threads(options: Namespace) -> None:
    """Wall time of a path, and of one cold solve at its middle."""
    table_head(
        "Graph", "Nodes", "d", "Path: one thread", "two", "×", "Cold: one thread", "two", "×"
    )
    for topology, nodes, dim in THREADED:
        case = make_case(topology, nodes, dim)
        lams, cells = case.lams(), []
        for chosen in lams, lams[[len(lams) // 2 - 1]]:
            one, _ = timed(partial(case.path, chosen), budget=2, wall=True)
            with threads(2):
                two, _ = timed(partial(case.path, chosen), budget=2)
            cells += [f"{one:.3f} s", f"{two:.3f} s", f"{one / two:.2f}"]
        table_row(topology, f"{len(case.gram):,}", dim, *cells)


def phases(options: Namespace) -> None:
    """Shares of the CPU time of one row's path, by the module that the samples fall in."""
    table_head("Case", *PHASES, "Passes and Python")
    for topology, nodes, dim, data in (
        ("5 neighbours", 10_000, 2, None),
        ("grid", 99_856, 2, None),
        ("5 neighbours", 900, 10, options.data),
    ):
        case = make_case(topology, nodes, dim, data).row(0)
        lams = case.lams()
        case.path(lams[[len(lams) // 2]])
        shares = profile(partial(case.path, lams))
        totals = [
            sum(share for name, share in shares.items() if name.split(".")[0] in modules)
            for modules in PHASES.values()
        ]
        title = f"{topology}, {nodes:,} nodes, d = {dim}{', real' if data else ''}"
        table_row(title, *(f"{share:.0%}" for share in (*totals, 1 - sum(totals))))


def startup(options: Namespace) -> None:
    """In a new process that has imported torch and PyG."""
    table_head("Cache", "`import tvlds` and a first `fit`", "and a first `fit_path`")
    with tempfile.TemporaryDirectory() as cache:
        for state, runs in (("empty", 1), ("warm, median of 7", 7)):
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            command = [sys.executable, "-c", FIRST_FIT]
            outputs = [subprocess.check_output(command, env=environment) for _ in range(runs)]
            seconds = np.median([list(map(float, output.split())) for output in outputs], axis=0)
            table_row(state, *(f"{each:.2f} s" for each in seconds))

"""CPU time and peak memory of a fit and a forecast on simulated grids, each in its own process."""

import multiprocessing
import time
from argparse import Namespace
from pathlib import Path

import numpy as np
from methods import as_data

import tvlds
from tvlds.graph.topologies import grid

SIZES = (10_000, 200), (100_000, 200), (10_000, 2_000)


def run(_: Namespace) -> None:
    for size in SIZES:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, peak = pool.apply(measure, size)
        print(
            f"{size[0]:>7,} nodes {size[1]:>5,} steps {seconds:6.1f} s {peak:5.2f} GB", flush=True
        )


def measure(nodes: int, steps: int) -> tuple[float, float]:
    tvlds.Forecaster.fit(as_data(*simulate(100, 50)))  # loads the compiled code
    data, clock = as_data(*simulate(nodes, steps)), time.process_time()
    tvlds.Forecaster.fit(data, steps=7).predict(steps=7)
    # `getrusage` would report the parent's peak in a spawned process.
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return time.process_time() - clock, int(peak) * 1024 / 1e9


def simulate(nodes: int, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """A weekly cycle, and two halves whose dynamics differ, so that node-wise coefficients pay."""
    x = np.random.default_rng(0).normal(size=(nodes, steps))
    coefficient = np.where(np.arange(nodes) < nodes // 2, 0.3, 0.8)
    for step in range(1, steps):
        x[:, step] += coefficient * x[:, step - 1]
    x += 20 + 2 * np.sin(2 * np.pi * np.arange(steps) / 7)
    return x, grid(100, nodes // 100)

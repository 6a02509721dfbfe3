"""CPU time of `read_table` on a long CSV, beside pandas' `read_csv` and `pivot` on the same file.

python benchmarks/reading.py
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import tvlds
from tvlds.reading.table import read_table

SIZES = ((1_000, 3_650, 3), (1_000_000, 10, 1))  # stations, days, runs


def write_files(folder: Path, nodes: int, days: int) -> tuple[Path, Path]:
    rng = np.random.default_rng(0)
    names = pa.array([f"S{node:07}" for node in range(nodes)])
    dates = pa.array(pd.date_range("2010-01-01", periods=days).strftime("%Y-%m-%d").tolist())
    series = {
        "station": names.take(np.arange(nodes).repeat(days)),
        "date": dates.take(np.tile(np.arange(days), nodes)),
        "pm10": rng.gamma(4, 5, nodes * days).round(2),
    }
    places = {"station": names, "lon": rng.uniform(0, 20, nodes), "lat": rng.uniform(40, 55, nodes)}
    paths = folder / "series.csv", folder / "stations.csv"
    for columns, path in zip((series, places), paths, strict=True):
        pyarrow.csv.write_csv(
            pa.table(columns), path, pyarrow.csv.WriteOptions(quoting_style="none")
        )
    return paths


def with_pandas(path: Path) -> np.ndarray:
    rows = pd.read_csv(path, parse_dates=["date"])
    return rows.pivot(index="station", columns="date", values="pm10").to_numpy()


def timed(work: Callable[[], Any], runs: int) -> tuple[Any, float]:
    """The result, and the least CPU time of the runs."""
    seconds = []
    for _ in range(runs):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return result, min(seconds)


def main() -> None:
    read_table(tvlds.sample_data())  # loads the libraries
    print("| Stations × days | File | `read_table` | pandas | Ratio | With the graph |")
    print("|---|---|---|---|---|---|")
    for nodes, days, runs in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            series, stations = write_files(Path(folder), nodes, days)
            data, ours = timed(partial(read_table, series), runs)
            expected, theirs = timed(partial(with_pandas, series), runs)
            np.testing.assert_allclose(data.x[..., 0], expected, rtol=1e-14)
            _, whole = timed(partial(read_table, series, stations), runs)
            print(
                f"| {nodes:,} × {days:,} | {series.stat().st_size / 1e6:.0f} MB | {ours:.1f} s | "
                f"{theirs:.1f} s | {ours / theirs:.2f} | {whole:.1f} s |"
            )


if __name__ == "__main__":
    main()

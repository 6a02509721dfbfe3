"""Two protocols for which other methods' errors have been published."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
from methods import as_data

import tvlds


def run(options: Namespace) -> None:
    # The first 80% train; every origin from the 12th test step on forecasts three steps.
    table = forecasts(options.data / "los_loop.npz", train=1612, first=1624, steps=3, every=1)
    table = table[table["cutoff"] < table["time"].max() - 2]
    print(f"los_loop        RMSE {rmse(table):.3f}   T-GCN 5.126")
    # The last 756 steps in blocks of six, without the true zeros.
    table = forecasts(options.data / "hangzhou_metro.npz", train=1944, first=1944, steps=6, every=6)
    print(f"hangzhou_metro  RMSE {rmse(table[table['observed'] != 0]):.2f}   TRMF 33.91")


def forecasts(path: Path, train: int, first: int, steps: int, every: int) -> pd.DataFrame:
    with np.load(path) as file:
        x, edges, season = file["x"][..., 0].astype(float), file["edge_index"], int(file["season"])
    forecaster = tvlds.Forecaster.fit(as_data(x[:, :train], edges), steps, season)
    return forecaster.backtest(as_data(x), first, steps, every=every).forecasts


def rmse(table: pd.DataFrame) -> float:
    return float(np.square(table["mean"] - table["observed"]).mean() ** 0.5)

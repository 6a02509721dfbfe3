"""GraphLDS, a graph network, their hybrid and the context layer, on real data.

python benchmarks/forecasters.py DATA [--seeds 5] [--only chickenpox]

Each neural model has the settings of its file in configs/model, on every data set. A seed sets the
initial weights and the batches. All models are scored on the same test points, one step ahead.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from lightning.pytorch.loggers import TensorBoardLogger

import tvlds
from tvlds.cli.console import quiet_libraries
from tvlds.reading.temporal_json import read_json
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Session
from tvlds.training.neural_fitters import ContextFitter, HybridFitter, NetworkFitter
from tvlds.training.scoring import Predictor, baselines, score

LAGS = 2
SHORT = 30
FITTERS = {"network": NetworkFitter(), "hybrid": HybridFitter(), "context": ContextFitter()}
READERS = {
    "chickenpox": lambda folder: read_json(folder / "hungary_chickenpox.json"),
    "germany": lambda folder: tvlds.read_table(
        folder / "germany_pm10_1998_2009.csv",
        folder / "germany_pm10_stations.csv",
        start=2005,
        end=2008,
        min_coverage=0.8,
    ),
    "brittany": lambda folder: tvlds.read_table(
        folder / "brittany_weather_2014.csv",
        folder / "brittany_stations.csv",
        variables="temperature",
        min_coverage=0.8,
    ),
}


def trained(fitter, data, seed):
    options = {"accelerator": "cpu", "devices": 1, "enable_progress_bar": False}
    with tempfile.TemporaryDirectory() as folder, quiet_libraries():
        torch.manual_seed(seed)
        fitted = fitter(data, Session(Path(folder), TensorBoardLogger(folder), seed, options))
    return Predictor(fitted.predict, fitted.context)


def compare(name, network, train, seeds):
    start = time.process_time()
    data = NetworkDataModule(network, LAGS, train=train)
    path = tvlds.fit_path(data.series("train"), data.graph, lags=LAGS)
    predictors = baselines(data) | {"tv": Predictor(path.select(data.series("val")).model, LAGS)}
    for model, fitter in FITTERS.items():
        predictors |= {f"{model} {seed}": trained(fitter, data, seed) for seed in range(seeds)}
    mse = score(data, predictors).mse
    runs = [[mse[f"{model} {seed}"] for seed in range(seeds)] for model in FITTERS]
    cells = [
        f"{name}, {data.num_nodes} nodes",
        str(data.splits.train.stop - data.splits.train.start),
        f"{mse['persistence']:.4g}",
        f"{mse['tv']:.4g}",
        *(f"{np.mean(errors):.4g} ± {np.std(errors, ddof=seeds > 1):.2g}" for errors in runs),
        f"{time.process_time() - start:.0f}",
    ]
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder with the three data sets")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", choices=READERS, nargs="+", default=list(READERS))
    arguments = parser.parse_args()
    print("Test MSE in the data's units: mean ± standard deviation over the seeds\n")
    print("| Data | Training steps | Persistence | GraphLDS | Network | Hybrid | Context | CPU s |")
    print("|---" * 8 + "|")
    for name in arguments.only:
        network = READERS[name](arguments.data)
        for train in (SHORT, None):
            compare(name, network, train, arguments.seeds)

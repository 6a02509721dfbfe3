"""CPU time, memory and file sizes of everything after the fit, on a large grid.

    python benchmarks/answers_at_scale.py OUTPUT_DIR [--side 1000]

The coefficients are the simulation's own plus noise at every node, so that no two nodes are fused:
the worst case for the regimes and the spectral radii. No solve is timed but the bootstrap's.
"""

import argparse
import resource
import time
from contextlib import contextmanager
from pathlib import Path

import torch

import tvlds
from tvlds.forecasting import Forecaster, Recipe, answer
from tvlds.report import PathTrace, coefficient_figure, write_report


@contextmanager
def stage(name):
    start = time.process_time()
    yield
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"| {name} | {time.process_time() - start:.1f} s | {peak:.2f} GB |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("output", type=Path)
    parser.add_argument("--side", type=int, default=1000)
    arguments = parser.parse_args()
    folder, nodes = arguments.output, arguments.side**2
    print("| Stage | CPU time | Peak memory so far |\n| --- | ---: | ---: |")
    with stage("simulate 20 steps"):
        data = tvlds.simulate("grid", nodes, 20)
        model = tvlds.GraphLDS(nodes, 2, data.edge_index).double()
        noise = torch.randn(data.A.shape, generator=torch.Generator().manual_seed(0))
        model.set_coefficients(data.A + 0.005 * noise)
    with stage("calibrate"):
        periods = {"fitted": slice(14), "calibration": slice(14, 17)}
        forecaster = Forecaster.from_fit(model, data, Recipe(5 / nodes), **periods)
    with stage("forecast 7 steps, backtest, regimes, 20 refits"):
        answers = answer(forecaster, data, test=slice(17, 20), replicates=20)
    with stage("write the model and the tables"):
        answers.write(folder)
    with stage("figure"):
        figure = coefficient_figure(model.coefficients(), model.graph, pos=data.pos)
        figure.savefig(folder / "coefficients.png")
    with stage("report"):
        trace = PathTrace(data)
        trace.record(forecaster.lam, model.coefficients(), 1.0, 1.0)
        write_report(answers, data, folder / "report.html", trace=trace)
    del answers, forecaster, data
    with stage("load, and forecast one step"):
        tvlds.load(folder).predict()
    for path in sorted(folder.iterdir()):
        print(f"{path.name}: {path.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()

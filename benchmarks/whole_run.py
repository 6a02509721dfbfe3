"""Where a whole run of train.py spends its time, from start-up to report.

python benchmarks/whole_run.py data=airdata data.path=FOLDER data.variables=88502
python benchmarks/whole_run.py --npz danube.npz      # x [nodes, time, dim] and edge_index
python benchmarks/whole_run.py --functions 40 ...    # also cProfile, which slows Python code
"""

import argparse
import cProfile
import functools
import io
import pkgutil
import pstats
import resource
import tempfile
import time
from collections import defaultdict
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

from tvlds._lazy import collector_paused
from tvlds.cli.train import main

# The time of a stage that is called from another counts for the inner one only.
STAGES = {
    "tvlds.cli.run:load_data": "read",
    "tvlds.training.direct_fitter:DirectFitter.__call__": "fit, and fit again on all data",
    "tvlds.training.path_fitter:PathFitter.__call__": "path of the paper's estimator",
    "tvlds.pipeline.job:evaluate": "forecasts of the test period, and its table",
    "tvlds.pipeline.job:answer_for": "forecast and backtest tables",
    "tvlds.forecasting.answers:estimate_regimes": "regimes",
    "tvlds.pipeline.job:write_outputs": "model and tables",
    "tvlds.pipeline.outputs:_write_dashboard": "TensorBoard",
    "tvlds.pipeline.outputs:write_page": "report",
}


class Stopwatch:
    """Sums the CPU time and the wall time of nested stages."""

    def __init__(self):
        self.seconds, self.inner = defaultdict(lambda: np.zeros(2)), [np.zeros(2)]

    @contextmanager
    def stage(self, name):
        start = np.array([time.process_time(), time.perf_counter()])
        self.inner.append(np.zeros(2))
        yield
        spent = np.array([time.process_time(), time.perf_counter()]) - start
        self.seconds[name] += spent - self.inner.pop()
        self.inner[-1] += spent

    def watch(self, target, name):
        module, _, path = target.partition(":")
        holder, _, attribute = path.rpartition(".")
        owner = pkgutil.resolve_name(f"{module}:{holder}")
        function = getattr(owner, attribute)

        @functools.wraps(function)
        def timed(*args, **kwargs):
            with self.stage(name):
                return function(*args, **kwargs)

        setattr(owner, attribute, timed)


def as_table(file, folder):
    """Write the first variable and the edges as CSV files, and return the overrides for them."""
    with np.load(file) as stored:
        x, edges = stored["x"][..., 0], stored["edge_index"]
    names = np.array([f"n{node}" for node in range(len(x))])
    rows = np.column_stack([np.arange(x.shape[1]), x.T])
    plain = {"delimiter": ",", "comments": ""}
    np.savetxt(folder / "series.csv", rows, "%.8g", header=",".join(["time", *names]), **plain)
    np.savetxt(folder / "edges.csv", names[edges.T], "%s", header="source,target", **plain)
    return ["data=table", f"data.path={folder}/series.csv", f"data.edges={folder}/edges.csv"]


def profile(overrides, functions):
    stopwatch, profiler, said = Stopwatch(), cProfile.Profile(), io.StringIO()
    with stopwatch.stage("imports"), collector_paused(freeze=True):
        import tvlds.cli.run  # noqa: F401
    for target, name in STAGES.items():
        stopwatch.watch(target, name)
    try:
        with (
            stopwatch.stage("settings, split and the rest"),
            profiler if functions else nullcontext(),
            redirect_stdout(said),
            redirect_stderr(said),
        ):
            main(overrides)
    finally:
        print(said.getvalue())

    total = sum(stopwatch.seconds.values())
    print("| Stage | CPU s | Wall s | Share of CPU |\n|---|---:|---:|---:|")
    for name, (cpu, wall) in [*stopwatch.seconds.items(), ("all", total)]:
        print(f"| {name} | {cpu:.1f} | {wall:.1f} | {cpu / total[0]:.0%} |")
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
    if functions:
        pstats.Stats(profiler).sort_stats("cumulative").print_stats("tvlds", functions)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("overrides", nargs="*", help="as for train.py")
    parser.add_argument("--npz", type=Path, help="a network to write as CSV first, untimed")
    parser.add_argument("--functions", type=int, default=0, help="list this many functions")
    arguments = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as scratch:
        source = as_table(arguments.npz, Path(scratch)) if arguments.npz else []
        profile([f"output_dir={scratch}/run", *source, *arguments.overrides], arguments.functions)

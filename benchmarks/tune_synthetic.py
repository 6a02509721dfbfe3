"""`tune` against the paper's five estimators, over the paper's synthetic grid.

    python benchmarks/tune_synthetic.py --seeds 15 --results runs/tune_synthetic.jsonl

Seeds start at 100; `tune` was developed on seeds from 1000. Each trial is appended to the results
file, so a run resumes, and `--report` prints the tables for the seeds that are complete.
"""

import argparse
import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from omegaconf import OmegaConf
from tune_common import (
    cell,
    only,
    paper_estimates,
    parameter_error,
    ratio_of_means,
    show,
    timed,
    tuned,
    verdict,
)

import tvlds
from tvlds.studies.synthetic import draw_trial

EXPERIMENTS = Path(__file__).parents[1] / "configs" / "experiment"
KEYS = ["graph", "signal", "num_nodes", "jump", "train"]
PAPER = ["tv", "laplacian", "group_lasso", "ols", "pooled"]
FIRST_SEED = 100
ABLATED_SEEDS = 2


def cells():
    """The distinct cells of the experiments topology, length and nodes."""
    common = OmegaConf.load(EXPERIMENTS / "common" / "synthetic.yaml").experiment
    found = []
    for name in ("topology", "length", "nodes"):
        axes = {**common.grid, **OmegaConf.load(EXPERIMENTS / f"{name}.yaml").experiment.grid}
        found += product(*(axes.get(key) or [common.settings[key]] for key in KEYS))
    return [dict(zip(KEYS, values, strict=True)) for values in dict.fromkeys(found)]


def run_trial(settings, seed, ablate):
    trial = draw_trial(**settings, seed=seed)
    data = trial.train, trial.graph, trial.val
    estimates = paper_estimates(PAPER, trial.train, trial.val, trial.graph)
    estimates["tune"], seconds = timed(tuned, *data)
    row = {**settings, "seed": seed, "larger": estimates["tune"].shape != trial.A.shape}
    if ablate:
        row["paths"] = seconds / timed(tvlds.fit_path, trial.train, trial.graph)[1]
        known = {"lags": 1, "bias": False}
        estimates["tune, given lags and bias"] = tuned(*data, **known)
        estimates["… without x_val"] = tuned(trial.train, trial.graph, **known)
        for name, kinds in {
            "… TV alone": ["tv"],
            "… Laplacian alone": ["laplacian"],
            "… TV and Laplacian, not reweighted": ["tv", "laplacian"],
        }.items():
            with only(*kinds):
                estimates[name] = tuned(*data, **known)
    return row | {name: parameter_error(coef, trial.A) for name, coef in estimates.items()}


def geometric(table, method):
    """Over cells, the geometric mean of mean error ÷ TV's, with a jackknife error over seeds."""

    def estimate(part):
        means = part.groupby(KEYS)[[method, "tv"]].mean()
        return np.exp(np.log(means[method] / means["tv"]).mean())

    table = table.dropna(subset=method)
    left_out = [estimate(table[table.seed != seed]) for seed in table.seed.unique()]
    return estimate(table), np.std(left_out) * (len(left_out) - 1) ** 0.5


def report(table):
    table = table[table.groupby("seed").seed.transform("size") == len(cells())]
    ablated = table.dropna(subset="paths")
    methods = [name for name in table if name not in (*KEYS, "seed", "larger", "paths")]
    for part, names in (
        (table, [name for name in methods if table[name].notna().all()]),
        (ablated, [name for name in methods if name.startswith(("tv ", "tune", "…"))]),
    ):
        show(
            f"Parameter error ÷ TV's: {len(cells())} cells, {part.seed.nunique()} seeds",
            [{"estimator": name, "ratio": cell(*geometric(part, name))} for name in names],
        )
    for key in ("graph", "signal", "train", "jump", "num_nodes"):
        parts = table.groupby(key, sort=False)
        show(f"By {key}", [{value: cell(*geometric(part, "tune"), 2) for value, part in parts}])

    rows = []
    for values, part in table.groupby(KEYS):
        best = part[PAPER].mean().idxmin()
        ratio, error = ratio_of_means(part["tune"], part[best])
        settings = dict(zip(KEYS, values, strict=True))
        rows.append((ratio, {**settings, "best": best, "tune ÷ best": cell(ratio, error, 2)}))
    rows.sort(key=lambda row: -row[0])
    above = sum(ratio > 1.05 for ratio, _ in rows)
    show("The cells least in favour of tune", [row for _, row in rows[: above + 3]])

    overall, paths = geometric(table, "tune")[0], ablated.groupby(KEYS).paths.mean()
    print(f"\nMore lags or a bias were chosen in {table.larger.sum()} of {len(table)} trials.")
    print(f"At most 0.6 of TV's error: {overall:.3f}, {verdict(overall <= 0.6)}")
    print(f"No cell 5% above the best of five: {above} are, {verdict(not above)}")
    print(
        f"At most 20 paths: median {paths.median():.1f}, largest {paths.max():.1f}, "
        f"{verdict(paths.max() <= 20)}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=15)
    parser.add_argument("--skip", type=int, default=0, help="seeds left to another process")
    parser.add_argument("--results", type=Path, default=Path("runs/tune_synthetic.jsonl"))
    parser.add_argument("--report", action="store_true", help="compute nothing new")
    arguments = parser.parse_args()
    results = arguments.results
    results.parent.mkdir(parents=True, exist_ok=True)
    results.touch()

    def saved():
        return [json.loads(line) for line in results.read_text().splitlines()]

    if not arguments.report:
        run_trial(cells()[-1] | {"num_nodes": 25, "train": 64}, 1000, ablate=True)  # compiles
        done = {tuple(row[key] for key in (*KEYS, "seed")) for row in saved()}
        for index, settings in product(range(arguments.skip, arguments.seeds), cells()):
            if (*settings.values(), FIRST_SEED + index) not in done:
                row = run_trial(settings, FIRST_SEED + index, index < ABLATED_SEEDS)
                with results.open("a") as file:
                    file.write(json.dumps(row) + "\n")
    report(pd.DataFrame(saved()))


if __name__ == "__main__":
    main()

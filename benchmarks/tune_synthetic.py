"""`tune` against the paper's five estimators, over the paper's synthetic grid.

    for name in topology length nodes; do python train.py -m experiment=$name seed=100; done
    python benchmarks/tune_synthetic.py runs

The five estimators' errors and λs are read from those experiments' results, and `tune` is run on
the same trials. It was developed on other seeds. Each trial is appended to tune.jsonl, so a run
resumes, and the tables cover the seeds that are complete.
"""

import argparse
import json
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from tune_common import cell, only, parameter_error, ratio_of_means, show, timed, tuned, verdict

import tvlds
from tvlds.design.moments import series_moments
from tvlds.estimators.fitting import make_solver
from tvlds.studies.synthetic import draw_trial

KEYS = ["graph", "signal", "num_nodes", "jump", "train"]
DEFAULTS = {"signal": "piecewise", "num_nodes": 64, "jump": 0.5, "train": 10}
PAPER = ["tv", "laplacian", "group_lasso", "ols", "pooled"]
ABLATED = 5  # One trial in this many is ablated and timed.


def paper_results(folder):
    """Errors and λs by method, with a row for each distinct trial."""
    tables = [
        pd.read_csv(folder / name / "results.csv") for name in ("topology", "length", "nodes")
    ]
    table = pd.concat([each.assign(**DEFAULTS | dict(each)) for each in tables])
    table = table.drop_duplicates(["seed", *KEYS, "method"])
    return table.pivot(index=["seed", *KEYS], columns="method", values=["parameter_mse", "lam"])


def run_trial(settings, paper, ablate):
    trial = draw_trial(**settings)
    data, estimates = (trial.train, trial.graph, trial.val), {}
    train = series_moments(trial.train)
    both = train + series_moments(trial.val)
    for method in ("tv", "laplacian"):
        solution = make_solver(method, both, trial.graph).solve(paper["lam", method])
        estimates[f"{method} refitted"] = solution.check().coef
    estimates["tune"], seconds = timed(tuned, *data)
    row = settings | paper["parameter_mse"][PAPER].to_dict()
    row["larger"] = estimates["tune"].shape != trial.A.shape
    if ablate:
        again = tvlds.fit(train, trial.graph, paper["lam", "tv"]).A.numpy()
        assert np.isclose(trial.parameter_mse(again), row["tv"], rtol=1e-3), "not the same trial"
        row["paths"] = seconds / timed(tvlds.fit_path, trial.train, trial.graph)[1]
        known = {"lags": 1, "bias": False}
        estimates["tune, given lags and bias"] = tuned(*data, **known)
        estimates["… without x_val"] = tuned(trial.train, trial.graph, **known)
        for name, kinds in {
            "… TV alone": ["tv"],
            "… Laplacian alone": ["laplacian"],
            "… no reweighted TV": ["tv", "laplacian", "mixture"],
            "… no mixture": ["tv", "laplacian", "reweighted"],
        }.items():
            with only(*kinds):
                estimates[name] = tuned(*data, **known)
        with patch("tvlds.estimators.tuning.shared.GARROTE_THRESHOLD", 0.0):
            estimates["… other variables not shrunk"] = tuned(*data, **known)
    return row | {name: parameter_error(coef, trial.A) for name, coef in estimates.items()}


def geometric(table, method):
    """Over cells, the geometric mean of mean error ÷ TV's, with a jackknife error over seeds."""

    def estimate(part):
        means = part.groupby(KEYS)[[method, "tv"]].mean()
        return np.exp(np.log(means[method] / means["tv"]).mean())

    left_out = [estimate(table[table.seed != seed]) for seed in table.seed.unique()]
    return estimate(table), np.std(left_out) * (len(left_out) - 1) ** 0.5


def ablation(table):
    """Geometric means over cells, each of the summed errors of its ablated trials."""
    sums = table.groupby(KEYS).sum()
    rows = []
    for name in (each for each in table if each.startswith(("tune,", "…"))):
        logs = np.log(sums[name] / sums["tune"])
        ratio = np.exp(logs.mean())
        rows.append({"estimator": name, "÷ tune": cell(ratio, ratio * logs.sem())})
    show(f"Ablation: {len(table)} trials; the errors treat the cells as independent", rows)


def report(table, cells):
    table = table[table.groupby("seed").seed.transform("size") == cells]
    show(
        f"Parameter error ÷ TV's: {cells} cells, {table.seed.nunique()} seeds",
        [
            {"estimator": name, "ratio": cell(*geometric(table, name))}
            for name in (*PAPER[1:], "tv refitted", "laplacian refitted", "tune")
        ],
    )
    ablation(table.dropna(subset="paths"))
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

    overall, paths = geometric(table, "tune")[0], table.paths.dropna()
    print(f"\nMore lags or a bias were chosen in {table.larger.sum()} of {len(table)} trials.")
    print(f"At most 0.6 of TV's error: {overall:.3f}, {verdict(overall <= 0.6)}")
    print(f"No cell 5% above the best of five: {above} are, {verdict(not above)}")
    print(
        f"At most 20 paths: median {paths.median():.1f}, largest {paths.max():.1f}, "
        f"{verdict(paths.max() <= 20)}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the three experiments' output folders")
    parser.add_argument("--seeds", type=int, nargs="*", help="compute only these, or none")
    arguments = parser.parse_args()
    paper, results = paper_results(arguments.folder), arguments.folder / "tune.jsonl"
    results.touch()

    def saved():
        return [json.loads(line) for line in results.read_text().splitlines()]

    warm = tvlds.simulate(length=50, seed=1000)  # Compile before anything is timed.
    tuned(warm.x, warm.edge_index), tvlds.fit_path(warm.x, warm.edge_index)
    done = {tuple(row[key] for key in paper.index.names) for row in saved()}
    for seed, trials in paper.groupby("seed"):
        for index, (values, row) in enumerate(trials.iterrows()):
            if values not in done and (arguments.seeds is None or seed in arguments.seeds):
                settings = dict(zip(paper.index.names, values, strict=True))
                row = run_trial(settings, row, ablate=(index + seed) % ABLATED == 0)
                with results.open("a") as file:
                    file.write(json.dumps(row) + "\n")
    report(pd.DataFrame(saved()), len(trials))


if __name__ == "__main__":
    main()

"""The ratios and win counts behind the table of claims in docs/study.md.

Run the three error experiments first, then:

    python benchmarks/study_claims.py runs/topology runs/length runs/nodes [--ratios ratios.csv]
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd

SETTING = ["signal", "graph", "num_nodes", "jump", "train"]
OUTCOMES = ["win", "level", "loss"]


def errors(folder: Path) -> pd.DataFrame:
    """The parameter errors of a run, with the settings that were not axes as columns too."""
    table = pd.read_csv(folder / "results.csv")
    settings = json.loads((folder / "experiment.json").read_text())["experiment"]["settings"]
    return table.assign(**{name: settings[name] for name in SETTING if name not in table})


def ratios(table: pd.DataFrame) -> pd.DataFrame:
    """TV against each rival in each setting; level if within 1.96 paired standard errors."""
    wide = table.pivot_table("parameter_mse", [*SETTING, "seed"], "method")
    parts = []
    for rival in wide.columns.drop("tv"):
        means, difference = wide.groupby(SETTING).mean(), (wide.tv - wide[rival]).groupby(SETTING)
        level = difference.mean().abs() <= 1.96 * difference.sem()
        outcome = np.where(level, "level", np.where(difference.mean() < 0, "win", "loss"))
        columns = {"rival": rival, "tv": means.tv, "ratio": means.tv / means[rival]}
        parts.append(pd.DataFrame(columns | {"outcome": outcome}).reset_index())
    return pd.concat(parts, ignore_index=True)


def tally(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    groups = table.groupby(by)
    counts = groups.outcome.value_counts().unstack(fill_value=0)
    counts = counts.reindex(columns=OUTCOMES, fill_value=0)
    return counts.assign(lowest=groups.ratio.min(), highest=groups.ratio.max()).round(2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("runs", nargs="+", type=Path)
    parser.add_argument("--ratios", type=Path, help="write the ratio of every setting here")
    arguments = parser.parse_args()
    table = ratios(pd.concat(map(errors, arguments.runs)))
    table["graphs"] = np.where(table.graph.isin(["path", "grid"]), "path and grid", "mixed")
    print(f"{len(table.groupby(SETTING))} distinct settings", tally(table, ["rival"]), sep="\n\n")
    laplacian = table[table.rival == "laplacian"]
    for by in (["signal"], ["signal", "graphs"]):
        print("\nAgainst the Laplacian", tally(laplacian, by), sep="\n")
    if arguments.ratios:
        table.to_csv(arguments.ratios, index=False)


if __name__ == "__main__":
    main()

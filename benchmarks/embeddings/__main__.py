"""Does total variation on node embeddings help STID? Prints the tables of docs/embeddings.md.

python benchmarks/embeddings --data FOLDER [--results FILE] [NETWORK ...]
"""

import argparse
import json
from pathlib import Path

import pandas as pd
import torch
from cases import cases
from summary import tables
from training import STRENGTHS, tune_and_test

KEY = ["network", "length", "seed", "method"]


def run(folder: Path, networks: list[str], results: Path) -> pd.DataFrame:
    """One row per case and method. Each is appended to `results`, and never computed twice."""
    results.parent.mkdir(parents=True, exist_ok=True)
    results.touch()
    stored = [json.loads(line) for line in results.read_text().splitlines()]
    done = {tuple(row[name] for name in KEY): row for row in stored}
    rows = []
    for case in cases(folder, networks):
        for method in STRENGTHS:
            key = (case.network, case.length, case.seed, method)
            if key not in done:
                done[key] = dict(zip(KEY, key, strict=True)) | tune_and_test(case, method)
                with results.open("a") as file:
                    print(json.dumps(done[key]), file=file)
                print(*key, flush=True)
            rows.append(done[key])
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", metavar="NETWORK")
    parser.add_argument("--data", type=Path, required=True, help="holds cases.json and NAME.npz")
    parser.add_argument(
        "--results",
        type=Path,
        default=Path("runs/embeddings.jsonl"),
        help="a later run resumes from this file; delete it after changing a setting",
    )
    arguments = parser.parse_args()
    if not (arguments.data / "cases.json").is_file():
        parser.error(f"{arguments.data} has no cases.json; docs/embeddings.md has the layout")
    torch.set_num_threads(1)
    print(tables(run(arguments.data, arguments.networks, arguments.results)))

"""The default forecaster on real networks. Prints the tables of docs/league.md.

python benchmarks/league --data FOLDER [table ablation published scale] [--names NAME ...]
"""

import argparse
import os
import warnings
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "TVLDS_THREADS"):
    os.environ[variable] = "1"

import published  # noqa: E402
import scale  # noqa: E402
import standings  # noqa: E402

PARTS = {
    "table": standings.table,
    "ablation": standings.ablation,
    "published": published.run,
    "scale": scale.run,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="all of them by default")
    parser.add_argument("--data", type=Path, help="the folder of cases.json and the .npz files")
    parser.add_argument("--names", nargs="*", default=[], help="only these data sets")
    options = parser.parse_args()
    parts = options.parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    if parts != ["scale"] and not (options.data and (options.data / "cases.json").is_file()):
        parser.error("--data must name a folder with cases.json")
    warnings.simplefilter("ignore", UserWarning)
    for name in parts:
        print(f"\n## {name}\n", flush=True)
        PARTS[name](options)

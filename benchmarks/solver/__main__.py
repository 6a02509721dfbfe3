"""The solver's speed and memory. Prints the tables of docs/performance.md.

python benchmarks/solver --data FOLDER [PART ...]
"""

import argparse
import os
import platform
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "TVLDS_THREADS"):
    os.environ[variable] = "1"

import against_general  # noqa: E402
import against_ourselves  # noqa: E402
import against_prox  # noqa: E402
from cases import TOPOLOGIES, make_case  # noqa: E402

PARTS = {
    "headline": against_general.headline,
    "grid": against_general.grid,
    "large": against_general.large,
    "prox": against_prox.run,
    "scaling": against_ourselves.scaling,
    "length": against_ourselves.length,
    "threads": against_ourselves.two_threads,
    "profile": against_ourselves.phases,
    "startup": against_ourselves.startup,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all by default")
    parser.add_argument("--data", type=Path, help="the folder of brittany_weather_2014.csv")
    parser.add_argument("--samples", type=int, default=3, help="λ per path given to the peers")
    parser.add_argument("--graphs", nargs="+", choices=TOPOLOGIES, help="for grid and large")
    parser.add_argument("--figure", type=Path, help="where to draw the scaling plot")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores")
    small = make_case("grid", 100, 2)
    small.path(small.lams())  # so that no timing includes the compiler
    for name in options.parts or PARTS:
        print(f"\n## {name}\n", flush=True)
        PARTS[name](options)

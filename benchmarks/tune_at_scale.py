"""The cost of `tune` on large grids, with d = 2 and T = 20.

python benchmarks/tune_at_scale.py
"""

import resource

from tune_common import show, timed

import tvlds


def main():
    rows = []
    for side in (8, 100, 316):  # The first only compiles.
        data = tvlds.simulate("grid", side**2, 21)
        path, tune = (
            timed(fit, data.x, data.edge_index)[1] for fit in (tvlds.fit_path, tvlds.tune)
        )
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        row = {"nodes": side**2, "CPU time": f"{tune:.0f} s", "paths": f"{tune / path:.1f}"}
        rows.append(row | {"peak memory of the process": f"{peak:.1f} GB"})
    show("tune", rows[1:])


if __name__ == "__main__":
    main()

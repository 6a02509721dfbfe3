"""Whether the regimes of a real network's first half hold in its second.

    python benchmarks/regime_halves.py FOLDER NAME ... [--figure docs/figures/regimes.png]

FOLDER/NAME.npz holds `x` [nodes, time, variables], `edge_index`, `season` and, for a map, `pos`.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from tvlds.design.seasons import Season
from tvlds.forecasting.regimes import estimate_regimes
from tvlds.forecasting.regimes.dynamics import measure_dynamics
from tvlds.forecasting.regimes.evidence import solve
from tvlds.forecasting.regimes.series import Series
from tvlds.graph import Graph

COLUMNS = (
    "Network",
    "Nodes × steps",
    "Regimes, first half",
    "Second half",
    "Boundaries",
    "Stable",
    "Same direction later",
    "A boundary again",
    "Of all edges",
)


def halves(file):
    """The graph, each half's regimes, and the first half's jumps as the second half shows them."""
    x, period = file["x"], int(file["season"])
    graph, middle = Graph.from_edge_index(file["edge_index"], len(x)), x.shape[1] // 2
    first = estimate_regimes(x[:, :middle], graph, seasons=[Season(period)])
    later = x[:, middle:]
    second = estimate_regimes(later, graph, seasons=[Season(period)], lags=first.lags)
    seasons = [(np.arange(later.shape[1]) % period, period)]
    evidence = measure_dynamics(Series.clean(later, None, graph), seasons, first.lags).evidence
    groups = evidence.pooled(first.labels)
    means = solve(groups.precision, groups.cross).reshape(first.means.shape)
    return graph, first, second, np.subtract(*means[first.labels[first.boundaries], first.entry])


def cells(graph, first, second, jumps):
    held = np.sign(jumps) == np.sign(first.jump)
    again = np.not_equal(*second.labels[first.boundaries])

    def shares(mask):
        stable = f" ({mask[first.stable].mean():.0%})" if first.stable.any() else ""
        return f"{mask.mean():.0%}{stable}" if mask.size else ""

    counts = first.count, second.count, len(first.jump), first.stable.sum()
    return *counts, shares(held), shares(again), f"{len(second.jump) / graph.num_edges:.0%}"


def draw(figure, name, pos, both):
    """Each half's map, coloured by the sum of the first variable's own coefficients."""
    if np.ptp(pos[:, 0] % 360) < np.ptp(pos[:, 0]) - 1:  # across the date line
        pos = np.column_stack([pos[:, 0] % 360, pos[:, 1]])
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    own = [
        r.means.reshape(-1, *r.units.shape)[:, 0, :: len(r.units)].sum(1)[r.labels] for r in both
    ]
    low, high = np.quantile(own, [0.01, 0.99])
    for panel, regimes, values, half in zip(panels, both, own, ("first", "second"), strict=True):
        size = min(25, 50_000 / len(pos))
        dots = panel.scatter(*pos.T, c=values, s=size, vmin=low, vmax=high, linewidths=0, zorder=2)
        for kept, colour in (~regimes.stable, "0.7"), (regimes.stable, "crimson"):
            lines = pos[regimes.boundaries[:, kept].T]
            panel.add_collection(LineCollection(lines, colors=colour, zorder=1, linewidths=0.6))
        panel.set_title(f"{name}, {half} half: {regimes.count} regimes", fontsize=10)
        panel.set_xlabel("longitude")
        panel.locator_params(nbins=5)
    panels[0].set_ylabel("latitude")
    figure.colorbar(dots, ax=panels, label="sum of coefficients")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--figure", type=Path, help="draw the first two networks with positions")
    arguments, maps = parser.parse_args(), []
    print("| " + " | ".join(COLUMNS) + " |\n| ---" + " | ---:" * (len(COLUMNS) - 1) + " |")
    for name in arguments.names:
        file = np.load(arguments.folder / f"{name}.npz")
        result, size = halves(file), "{:,} × {:,}".format(*file["x"].shape)
        print("| " + " | ".join(map(str, (name, size, *cells(*result)))) + " |", flush=True)
        if "pos" in file:
            maps.append((name, file["pos"], result[1:3]))
    if arguments.figure:
        figure = Figure(figsize=(10, 6.5), layout="constrained")
        for part, each in zip(figure.subfigures(2), maps, strict=False):
            draw(part, *each)
        figure.savefig(arguments.figure, dpi=100)


if __name__ == "__main__":
    main()

"""How many true boundaries are found, and how many false ones pass for stable.

    python benchmarks/regime_recovery.py

Simulated 10 × 10 grids with and without the paper's jump; λ from a validation period.
"""

from collections import Counter

import tvlds
from tvlds.forecasting import Forecaster, Recipe, answer
from tvlds.forecasting.answers import STABLE

SEEDS = 5
COLUMNS = "True boundaries", "Found", "Found and stable", "Other edges", "False", "False and stable"


def count_edges(length, jump, seed):
    data = tvlds.simulate("grid", 100, length + length // 3, jump=jump, seed=seed)
    path = tvlds.fit_path(data.x[:, :length], data.edge_index, num_lams=25)
    fit = path.select(data.x[:, length:])
    forecaster = Forecaster.from_fit(fit.model, data, Recipe(fit.lam), fitted=slice(length))
    regimes = answer(forecaster, data, seed=seed).regimes

    def differ(edges):
        return (data.A[edges[0]] != data.A[edges[1]]).flatten(1).any(1).numpy()

    real, true, stable = (
        differ(fit.model.graph.edges),
        differ(regimes.boundaries),
        regimes.stability >= STABLE,
    )
    masks = real, true, true & stable, ~real, ~true, ~true & stable
    return {name: int(mask.sum()) for name, mask in zip(COLUMNS, masks, strict=True)}


def main():
    print("| Jump | Steps | " + " | ".join(COLUMNS) + " |\n" + "| ---: " * 8 + "|")
    for jump in (0.5, 0.0):
        for length in (30, 100, 400):
            total = Counter()
            for seed in range(SEEDS):
                total.update(count_edges(length, jump, seed))
            cells = jump, length, *(total[name] for name in COLUMNS)
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()

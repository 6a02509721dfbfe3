"""How often the prediction intervals hold the outcome, on real data held out from everything.

    python benchmarks/interval_coverage.py $DATA

The protocol is that of model=tune: the tuned estimator, intervals from the validation period, and a
rolling-origin backtest over the test period. Prints Markdown tables.
"""

import argparse
from pathlib import Path

import numpy as np

import tvlds
from tvlds.design.splits import chronological_splits, window
from tvlds.design.transforms import Transform
from tvlds.forecasting import Forecaster, Recipe
from tvlds.forecasting.backtesting import Backtest

LAGS = 2
HORIZONS = 1, 2, 3, 7, 12, 24
LEVELS = 0.5, 0.8, 0.9, 0.95, 0.99


def train(data, log=False, model="tune"):
    """A forecaster that has seen nothing of the test period, and that period's first time."""
    splits = chronological_splits(data.x)
    transform = Transform.fit(window(data.x, splits.train, 1), log=log)
    x = transform(data.x)
    if model == "tune":
        fitted = slice(splits.train.start, splits.val.stop)
        fit = tvlds.tune(window(x, fitted, 1), data.edge_index)
        recipe = Recipe(fit.lam, "tuned", fit.settings)
    else:
        fitted = splits.train
        path = tvlds.fit_path(window(x, fitted, LAGS), data.edge_index, lags=LAGS)
        fit = path.select(window(x, splits.val, LAGS))
        recipe = Recipe(fit.lam)
    forecaster = Forecaster.from_fit(
        fit.model, data, recipe, transform=transform, fitted=fitted, calibration=splits.val
    )
    return forecaster, data.times[splits.test.start]


def coverage(backtest: Backtest, variable=None):
    """The share covered at each horizon, and the number of one-step outcomes."""
    table = backtest.by_horizon
    table = table if variable is None else table[table.variable == variable]
    count = table["count"].groupby(table.horizon).sum()
    return (table.coverage * table["count"]).groupby(table.horizon).sum() / count, count[1]


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row("---", *["---:"] * (len(cells) - 1))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder with the German and Brittany files")
    folder = parser.parse_args().data
    germany = folder / "germany_pm10_1998_2009.csv", folder / "germany_pm10_stations.csv"
    brittany = folder / "brittany_weather_2014.csv", folder / "brittany_stations.csv"
    sets = {"Germany": tvlds.read_table(*germany), "Brittany": tvlds.read_table(*brittany)}
    runs = {name: (data, *train(data)) for name, data in sets.items()}
    others = {"Germany, logarithm": (sets["Germany"], *train(sets["Germany"], log=True))}
    for name, data in sets.items():
        others[f"{name}, `model=lds`"] = data, *train(data, model="lds")

    header("90% intervals", "Outcomes", *(f"{h} step{'s' * (h > 1)}" for h in HORIZONS), "Lowest")
    for name, (data, forecaster, start) in (runs | others).items():
        backtest = forecaster.backtest(data, start, max(HORIZONS))
        for variable in [None, *(data.variables if name == "Brittany" else [])]:
            shares, count = coverage(backtest, variable)
            label = name if variable is None else f"{name}, {variable}"
            lowest = f"{shares.min():.1%} at {shares.idxmin()}"
            row(label, f"{count:,}", *(f"{shares[h]:.1%}" for h in HORIZONS), lowest)

    header("One step", *(f"{level:.0%}" for level in LEVELS), "90%, middle 4/5 of the nodes")
    for name, (data, forecaster, start) in runs.items():
        backtests = {level: forecaster.backtest(data, start, level=level) for level in LEVELS}
        shares = [coverage(each)[0][1] for each in backtests.values()]
        low, high = np.quantile(backtests[0.9].by_node.query("count >= 50").coverage, [0.1, 0.9])
        row(name, *(f"{share:.1%}" for share in shares), f"{low:.1%} to {high:.1%}")

    years = range(2002, 2010)
    results = []
    for year in years:
        data = tvlds.read_table(*germany, start=year, end=year, keep_empty=False)
        forecaster, start = train(data)
        results.append(coverage(forecaster.backtest(data, start, 7))[0])
    header("Germany, one year alone", *years)
    for horizon in (1, 7):
        row(f"90%, {horizon} ahead", *(f"{shares[horizon]:.1%}" for shares in results))


if __name__ == "__main__":
    main()

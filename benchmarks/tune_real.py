"""`tune` against the paper's estimators and a per-node autoregression, on real data.

    python benchmarks/tune_real.py $DATA

A window is T training transitions, 10 for validation and 20 test steps, with buffers of 10 steps
between them. As in the paper, PM10 is on a log scale, a station that misses 5% of a window is left
out, gaps are carried forward, the graph joins 5 nearest neighbours, and the paper's estimators have
two lags and no bias. Every method predicts each test step from the steps before it.

`tune` was developed on Germany in 2002 to 2004, Brittany's first 300 hours, the first 210 weeks of
chickenpox, and Virginia. No window here touches those.
"""

import argparse
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from statsmodels.tsa.ar_model import ar_select_order
from tune_common import (
    cell,
    equal_noise,
    paper_estimates,
    ratio_of_means,
    show,
    timed,
    tuned,
    verdict,
)

import tvlds
from tvlds.graph import Graph, knn_edges
from tvlds.reading.epa import read_epa
from tvlds.reading.temporal_json import read_json

LAGS, VALIDATION, TEST, BUFFER = 2, 10, 20, 10
RIVALS = ["persistence", "pooled", "laplacian", "statsmodels AR"]


def data_sets(folder):
    """The held-out series [nodes, time], their source, and the windows for each training length."""
    stations = folder / "germany_pm10_stations.csv"
    data = tvlds.read_table(folder / "germany_pm10_1998_2009.csv", stations)
    x = data.x[:, data.times.searchsorted("2005-01-01") :, 0]
    yield "Germany", x.clamp(min=1).log(), data, {10: 28, 180: 14}
    data = read_epa(folder / "epa_california_pm10_2019.csv")
    yield "California", data.x[:, :181, 0].clamp(min=1).log(), data, {10: 6, 60: 4}
    stations = folder / "brittany_stations.csv"
    data = tvlds.read_table(folder / "brittany_weather_2014.csv", stations, variables="temperature")
    yield "Brittany", data.x[:, 300:, 0], data, {10: 20, 240: 8}
    data = read_json(folder / "hungary_chickenpox.json")
    yield "Chickenpox", data.x[:, 210:, 0], data, {10: 13, 156: 6}


def windows(x, data, length, count):
    """Evenly spaced windows [nodes, time, 1] with their graphs. No two share a test step."""
    steps = length + VALIDATION + 2 * (LAGS + BUFFER) + TEST
    starts = np.linspace(0, x.shape[1] - steps, count).astype(int)
    assert np.diff(starts).min() >= TEST
    for start in starts:
        window = x[:, start : start + steps].numpy()
        kept, edges = np.isnan(window).mean(axis=1) < 0.05, data.edge_index
        if data.pos is not None:
            kept &= data.pos.isfinite().all(dim=1).numpy()
            edges = knn_edges(data.pos.numpy()[kept], 5, spherical=True)
        filled = pd.DataFrame(window[kept].T).ffill().bfill().to_numpy().T
        yield filled[..., None].copy(), Graph.from_edge_index(edges, int(kept.sum()))


def test_error(x, coef, bias):
    lags = coef.shape[-1] - bias
    past = np.lib.stride_tricks.sliding_window_view(x[:, -TEST - lags : -1, 0], lags, axis=1)
    predicted = past[..., ::-1] @ coef[..., :lags].mT + coef[..., lags:].sum(-1, keepdims=True)
    return float(np.square(predicted - x[:, -TEST:]).mean())


def autoregressions(train):
    """Each node's own autoregression with a constant, its order chosen by BIC."""
    most = min(25, train.shape[1] // 5)
    coef = np.zeros((len(train), 1, most + 1))
    for node, series in enumerate(train[..., 0]):
        constant, *slopes = ar_select_order(series, most).model.fit().params
        coef[node, 0, : len(slopes)], coef[node, 0, -1] = slopes, constant
    return coef


def tuned_error(x, *arguments, **options):
    model = tvlds.tune(*arguments, **options).model
    return test_error(x, model.coefficients().detach().numpy(), model.b is not None)


def run_window(x, graph, length):
    train = x[:, : length + LAGS]
    val = x[:, length + LAGS + BUFFER :][:, : VALIDATION + LAGS]
    estimates = paper_estimates(["tv", "laplacian", "pooled"], train, val, graph, LAGS)
    estimates["persistence"] = np.ones((len(x), 1, 1))
    row = {name: test_error(x, coef, False) for name, coef in estimates.items()}
    estimates = paper_estimates(["tv"], train, val, graph, LAGS, bias=True)
    row |= {f"{name}, with a bias": test_error(x, coef, True) for name, coef in estimates.items()}
    row["statsmodels AR"] = test_error(x, autoregressions(train), True)
    data = x, train, graph, val
    row["tune"], row["tune seconds"] = timed(tuned_error, *data)
    row["path seconds"] = timed(tvlds.fit_path, train, graph, lags=LAGS)[1]

    row["… without x_val"] = tuned_error(x, train, graph)
    row["… two lags"] = tuned_error(*data, lags=2)
    row["… no bias"] = tuned_error(*data, bias=False)
    for name, context in {
        "… the best pooled model, not an average": patch(
            "tvlds.estimators.tuning.shared.stack", best_alone
        ),
        "… nothing smoothed over the graph": patch(
            "tvlds.estimators.tuning.variation.LEAST_PROBABILITY", 2
        ),
        "… equal weights for nodes": equal_noise(),
    }.items():
        with context:
            row[name] = tuned_error(*data)
    return row


def best_alone(products):
    return np.eye(len(products))[products.diagonal().argmin()]


def report(table):
    parts = {f"{name} {length}": part for (name, length), part in table.groupby(level=[0, 1])}
    rows, means = [], {}
    for method in table.columns.drop(["tv", "tune seconds", "path seconds"]):
        ratios = np.array([ratio_of_means(part[method], part["tv"]) for part in parts.values()])
        means[method] = ratios[:, 0].mean(), np.linalg.norm(ratios[:, 1]) / len(ratios)
        columns = {name: cell(*ratio) for name, ratio in zip(parts, ratios, strict=True)}
        rows.append({"method": method, **columns, "mean": cell(*means[method])})
    show("Test error ÷ TV's, by data set and training length", rows)

    rows, missed, dearest = [], [], 0
    for name, part in parts.items():
        best = part[RIVALS].mean().idxmin()
        ratio, error = ratio_of_means(part["tune"], part[best])
        paths = part["tune seconds"].sum() / part["path seconds"].sum()
        row = {"data": name, "windows": len(part), "best rival": best}
        rows.append(row | {"tune ÷ best": cell(ratio, error), "paths": f"{paths:.1f}"})
        missed, dearest = missed + [name] * bool(ratio > 1.01), max(dearest, paths)
    show("Against the best rival, and the cost", rows)
    print(f"\nAt most 0.95 of TV's: {cell(*means['tune'])}, {verdict(means['tune'][0] <= 0.95)}")
    print(f"Never 1% above the best rival: {verdict(not missed)} {', '.join(missed)}")
    print(f"At most 20 paths: largest {dearest:.1f}, {verdict(dearest <= 20)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder with the data sets")
    folder = parser.parse_args().folder
    warm = tvlds.simulate(length=50, seed=1000)  # Compile before anything is timed.
    tuned(warm.x, warm.edge_index), tvlds.fit_path(warm.x, warm.edge_index)
    rows = {
        (name, length, index): run_window(*window, length)
        for name, x, data, counts in data_sets(folder)
        for length, count in counts.items()
        for index, window in enumerate(windows(x, data, length, count))
    }
    report(pd.DataFrame.from_dict(rows, orient="index"))


if __name__ == "__main__":
    main()

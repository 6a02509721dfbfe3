"""`tune` on simulated systems unlike the paper's, where only one coefficient varies.

    python benchmarks/tune_other_truths.py

The graph is an 8 × 8 grid. TV and Laplacian are told the true number of lags and that there is no
bias; `tune` is not. The error is that of A. Seeds start at 100; 0 to 2 were used in development.
"""

import numpy as np
from tune_common import cell, equal_noise, paper_estimates, parameter_error, ratio_of_means, show

import tvlds
from tvlds.graph import Graph, topologies

NODES, VALIDATION, BURN_IN = 64, 4, 40
LENGTHS, SEEDS = (12, 60, 1000), range(100, 105)


def truths(rng):
    """A [nodes, dim, lags * dim], and the square root of the noise covariance."""
    row, column = np.divmod(np.arange(NODES), 8)
    east, south, wave = (column > 3) * 1.0, (row > 3) * 1.0, np.sin(row / 2)

    def matrices(*rows):
        return np.array([[each + 0 * east for each in row] for row in rows]).transpose(2, 0, 1)

    two = np.eye(2)
    base = np.array([[0.5, 0.2], [-0.2, 0.4]])
    return {
        "all four vary": (base + matrices([east, -south], [wave, south - east]) / 4, two),
        "an off-diagonal varies": (matrices([0.6, 0.4 * east - 0.2], [0.2, 0.5]), two),
        "the graph says nothing": (0.3 * two + 0.15 * rng.normal(size=(NODES, 2, 2)), two),
        "unequal noise": (
            matrices([0.3 + 0.4 * east, 0.1], [0.1, 0.5]),
            np.exp(0.7 * rng.normal(size=(NODES, 1, 1))) * two,
        ),
        "nearly collinear variables": (
            matrices([0.7, 0.15 * wave], [0.5 + 0.4 * south, 0.4 - 0.3 * east]),
            np.array([[1, 0], [0.95, 0.3]]),
        ),
        "four variables, all 16 vary a little": (
            0.2 * rng.normal(size=(4, 4)) + 0.12 * east[:, None, None] * rng.normal(size=(4, 4)),
            np.eye(4),
        ),
        "two lags": (matrices([1.2 - 0.3 * east, 0.2 * south - 0.5]), np.eye(1)),
        "a second lag that averages 0": (matrices([0.3, 0.5 * east - 0.25]), np.eye(1)),
    }


def errors(name, length, seed, graph):
    rng = np.random.default_rng(seed)
    truth, root = truths(rng)[name]
    dim, lags = truth.shape[1], truth.shape[2] // truth.shape[1]
    x = rng.normal(size=(NODES, length + 2 * BURN_IN, dim)) @ root.mT
    for step in range(lags, x.shape[1]):
        past = x[:, step - lags : step][:, ::-1].reshape(NODES, -1)
        x[:, step] += np.einsum("lij,lj->li", truth, past)
    train, val = x[:, BURN_IN : BURN_IN + length + lags], x[:, -VALIDATION - lags :]
    estimates = paper_estimates(["tv", "laplacian"], train, val, graph, lags)
    estimates["tune"] = tvlds.tune(train, graph, val).A.numpy()
    if name == "unequal noise":
        with equal_noise():
            estimates["tune, equal weights"] = tvlds.tune(train, graph, val).A.numpy()
    return {method: parameter_error(coef, truth) for method, coef in estimates.items()}


def main():
    graph = Graph.from_edge_index(topologies.grid(8, 8), NODES)
    rows = {}
    for name in truths(np.random.default_rng(0)):
        for length in LENGTHS:
            trials = [errors(name, length, seed, graph) for seed in SEEDS]
            best = min(([each[rival] for each in trials] for rival in ("tv", "laplacian")), key=sum)
            for method in (each for each in trials[0] if each.startswith("tune")):
                label = name + method.removeprefix("tune")
                ratio = ratio_of_means([each[method] for each in trials], best)
                rows.setdefault(label, {"truth": label})[f"T = {length}"] = cell(*ratio, 2)
    show("tune's parameter error ÷ the better of TV's and Laplacian's", list(rows.values()))


if __name__ == "__main__":
    main()

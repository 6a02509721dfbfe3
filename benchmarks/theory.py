"""Check the paper's inequalities numerically, and the estimates used on large graphs.

python benchmarks/theory.py [--side 500]
"""

import argparse
import resource
import time

import numpy as np
import pandas as pd

from tvlds import theory
from tvlds.graph import Graph, topologies
from tvlds.simulation.series import simulate, trajectories

GRAPHS = ("path", "grid", "star", "complete", "erdos_renyi", "knn")


def slack(topology, nodes=64, steps=32, draws=1000):
    """Each bound over what it bounds; a ratio under 1 is a violation."""
    data = simulate(topology, nodes)
    systems, graph = data.A.numpy(), Graph.from_edge_index(data.edge_index, nodes)
    geometry, system = theory.graph_constants(graph, nodes), theory.system_constants(systems, steps)
    terms = theory.theorem_bound(systems, graph, steps).terms

    x = trajectories(np.tile(systems, (draws, 1, 1)), steps + 1, np.random.default_rng(0))
    x = x.reshape(draws, nodes, steps + 1, 2)
    noise = x[:, :, 1:] - x[:, :, :-1] @ systems.mT
    score = (noise.mT @ x[:, :, :-1]).reshape(draws, nodes, 4)
    inverse = np.linalg.pinv(graph.incidence().toarray(), rcond=1e-10)
    common = np.linalg.norm(score.sum(axis=1), axis=1) / nodes**0.5
    across = np.abs(inverse.T @ score).max(axis=(1, 2))
    return {
        "graph": topology,
        "mu": geometry.mu_bound / geometry.mu,
        "mu_prime": geometry.mu_prime_bound / geometry.mu_prime,
        "beta": 1 / (1 - system.rho_max) / system.beta,
        "Delta_G": theory.dispersion_bound(systems, graph, steps) / system.dispersion,
        "F1": terms["F1"] / np.quantile(common, 0.9),  # the lemmas hold with probability 1 − 2δ
        "F2": terms["F2"] / np.quantile(across, 0.9),
    }


def shortfall(topology, support, nodes=64):
    """The T that each condition needs over the T at hand, for a short and a long series."""
    data = simulate(topology, nodes)
    row = {"graph": topology, "support": support}
    for steps in (100, 10_000):
        bound = theory.stable_bound(data.A, data.edge_index, steps, support=support)
        row |= {f"{name} T={steps}": c.needed / c.available for name, c in bound.conditions.items()}
    return row


def accuracy(topology, nodes=1600):
    edges = simulate(topology, nodes, 1, edge_probability=0.01).edge_index
    exact, rough = (theory.graph_constants(edges, nodes, exact=choice) for choice in (True, False))
    return {
        "graph": topology,
        "mu": rough.mu / exact.mu,
        "mu_prime": rough.mu_prime / exact.mu_prime,
    }


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).to_string(index=False, float_format='{:.4g}'.format)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=500, help="of the large grid")
    side = parser.parse_args().side
    show("Bound / value", map(slack, GRAPHS))
    show("Needed / available", [shortfall(g, s) for g in GRAPHS for s in ("changes", "empty")])
    show("Estimate / exact value", [accuracy(name) for name in GRAPHS if name != "complete"])
    started = time.process_time()
    print(f"\n{theory.graph_constants(topologies.grid(side, side), side**2)}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{time.process_time() - started:.1f} s of CPU, {peak:.2f} GB at the process's peak")

"""How often identical dynamics pass for regimes, and how much of a true boundary is found.

    python benchmarks/regime_recovery.py [--runs 20] [null] [jump] [short] [scale]

Each node is an AR(1) process on an 8 × 8 grid, unless a row says otherwise. Whatever is not
dynamics is put into the eastern half, or is stronger there, so that it could pass for a regime.
"""

import argparse
import time

import numpy as np

from tvlds.forecasting.regimes import estimate_regimes
from tvlds.graph import Graph, knn_edges
from tvlds.graph.topologies import chain, grid

FEATURES = {
    "nothing else": (),
    "a cycle of 24 steps": ("cycle",),
    "a sharp cycle that grows": ("growing",),
    "a cycle of 12.42 steps": ("tide",),
    "trends": ("trend",),
    "level shifts": ("shifts",),
    "unequal noise": ("unequal",),
    "heavy tails": ("tails",),
    "bursts of noise": ("bursts",),
    "noise shared between neighbours": ("shared",),
    "noise shared by a region": ("regional",),
    "gaps": ("gaps",),
    "late starters": ("late",),
    "spikes and outages": ("faults",),
    "a known input": ("input",),
    "all at once": ("cycle", "trend", "unequal", "tails", "shared", "gaps", "faults", "input"),
}


def network(kind, nodes, random):
    """The graph, the nodes' positions in the unit square, and which of them are eastern."""
    if kind == "grid":
        side = round(nodes**0.5)
        edges, pos = grid(side, side), np.column_stack(np.divmod(np.arange(nodes), side)) / side
    elif kind == "chain":
        edges, pos = chain(nodes), np.column_stack([np.zeros(nodes), np.arange(nodes) / nodes])
    else:
        pos = random.random((nodes, 2))
        edges = knn_edges(pos, 5)
    return Graph.from_edge_index(edges, nodes), pos, pos[:, 1] >= 0.5


def simulate(features, steps=600, jump=0.0, memory=0.6, kind="grid", nodes=64, seed=0):
    """The series [nodes, steps, 1], the graph, the inputs, and which nodes are eastern."""
    random = np.random.default_rng(seed)
    graph, pos, east = network(kind, nodes, random)
    size, side, t = (nodes, steps + 100), east[:, None], np.arange(steps)
    noise = random.normal(size=size)
    if "shared" in features:
        distance = np.linalg.norm(pos[:, None] - pos, axis=-1)
        noise = np.linalg.cholesky(np.exp(-distance / 0.4)) @ noise
    if "regional" in features:
        noise = 0.55 * noise + 0.83 * random.normal(size=(2, size[1]))[east.astype(int)]
    if "tails" in features:
        noise *= np.where(side, np.sqrt(3 / random.chisquare(3, size)), 1)
    if "bursts" in features:
        noise *= np.where(
            side, np.exp(random.normal(0, 0.7, size[1] // 10 + 1)).repeat(10)[: size[1]], 1
        )
    if "unequal" in features:
        noise *= np.where(side, 4, 1) * random.lognormal(0, 0.5, (nodes, 1))
    for step in range(1, size[1]):
        noise[:, step] += (memory - jump * east) * noise[:, step - 1]
    x, inputs = noise[:, 100:] + random.uniform(20, 40, (nodes, 1)), None
    if "cycle" in features:
        x += np.where(side, 6, 1) * np.sin(2 * np.pi * t / 24)
    if "growing" in features:
        x += np.where(side, 10, 2) * (1 + t / steps) * np.exp(2 * np.cos(2 * np.pi * t / 24) - 2)
    if "tide" in features:
        x += np.where(side, 5, 0.5) * np.sin(2 * np.pi * t / 12.42)
    if "trend" in features:
        x += side * (30 * (t / steps) ** 2 + 5 * np.sin(t / 60))
    if "shifts" in features:
        x += side * random.normal(0, 10, (nodes, 1)) * (t > random.integers(steps, size=(nodes, 1)))
    if "input" in features:
        inputs = (random.random((nodes, steps, 1)) < 0.1).astype(float)
        x += np.where(side, 15, 2) * inputs[..., 0]
    if "faults" in features:
        x += side * (random.random(x.shape) < 0.01) * 10 ** random.uniform(0.7, 3, x.shape)
        x[side & (np.abs(t - random.integers(steps, size=(nodes, 1))) < 10)] = 0
    if "gaps" in features:
        x[random.random(x.shape) < np.where(side, 0.3, 0.02)] = np.nan
    if "late" in features:
        x[east, : steps - steps // 8] = np.nan
    return x[..., None], graph, inputs, east


def trials(runs, features=(), **setting):
    """Each run's regimes, which of their boundaries are true, and the number of true ones."""
    for seed in range(100, 100 + runs):
        x, graph, inputs, east = simulate(features, seed=seed, **setting)
        regimes = estimate_regimes(x, graph, inputs=inputs, seed=seed)
        yield (
            regimes,
            np.not_equal(*east[regimes.boundaries]),
            np.not_equal(*east[graph.edges]).sum(),
        )


def recovery(runs, features=(), **setting):
    found, stable, false, total, counts = 0, 0, 0, 0, []
    for regimes, true, real in trials(runs, features, **setting):
        found, stable = found + true.sum(), stable + (true & regimes.stable).sum()
        false, total = false + (~true & regimes.stable).sum(), total + real
        counts.append(regimes.count)
    tally = [sum(min(count, 3) == each for count in counts) for each in (1, 2, 3)]
    return f"{found / total:.0%}", f"{stable / total:.0%}", false, " / ".join(map(str, tally))


def header(*names):
    row(*names)
    row("---", *["---:"] * (len(names) - 1))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


RECOVERY = "Found", "Found and stable", "False and stable", "Runs with 1 / 2 / more regimes"


def null(runs):
    """Half of the runs have a coefficient of 0.5, and half of 0.9."""
    header("Identical dynamics, and", "Steps", "Any boundary", "A stable one", "A seasonal one")
    for name, features in FEATURES.items():
        for steps in (100, 600):
            found = [
                each[0]
                for memory in (0.5, 0.9)
                for each in trials(runs // 2, features, steps=steps, memory=memory)
            ]
            shapes = sum(each.seasonal is not None and each.seasonal.stable.any() for each in found)
            claims = sum(len(each.jump) > 0 for each in found)
            row(name, steps, claims, sum(each.stable.any() for each in found), shapes)


def jump(runs):
    header("A jump of 0.3 at 600 steps, and", *RECOVERY)
    for name, features in FEATURES.items():
        row(name, *recovery(runs, features, jump=0.3))
    row("a chain of 12 nodes", *recovery(runs, jump=0.3, kind="chain", nodes=12))
    row("100 scattered nodes", *recovery(runs, jump=0.3, kind="knn", nodes=100))


def short(runs):
    header("Jump", "Steps", *RECOVERY)
    for size in (0.5, 0.3, 0.0):
        for steps in (30, 60, 120, 240):
            row(size, steps, *recovery(runs, jump=size, steps=steps))


def scale(runs):
    header("Nodes", "Steps", "CPU seconds", "Regimes", "True boundaries found and stable")
    estimate_regimes(*simulate(["cycle"], jump=0.3)[:2])  # loads the compiled code
    for nodes, steps in (64, 600), (1024, 200), (10_000, 200), (99_856, 200):
        x, graph, _, east = simulate(["cycle"], steps, jump=0.5, nodes=nodes)
        began = time.process_time()
        regimes = estimate_regimes(x, graph)
        seconds = time.process_time() - began
        share = (np.not_equal(*east[regimes.boundaries]) & regimes.stable).sum() / nodes**0.5
        row(f"{nodes:,}", steps, f"{seconds:.1f}", regimes.count, f"{share:.0%}")


if __name__ == "__main__":
    tables = {each.__name__: each for each in (null, jump, short, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=", ".join(tables))
    parser.add_argument("--runs", type=int, default=20)
    arguments = parser.parse_args()
    for name in arguments.tables or tables:
        tables[name](arguments.runs)
        print()

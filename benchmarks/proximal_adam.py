"""The proximal optimizers against Adam on the penalised loss: time to an objective, fused edges.

python benchmarks/proximal_adam.py [--nodes 400]

Both Adams get the same grid of learning rates and decays, and for each accuracy the best setting
counts. Times are CPU time on one thread, without the evaluation of the objective.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", TVLDS_THREADS="1")

import argparse
import itertools
import math
import time
from functools import partial

import torch

import tvlds
from tvlds.design.moments import series_moments

GAPS = (1e-2, 1e-3, 1e-4, 1e-6)  # of the objective, relative to the exact fit's
GRID = list(itertools.product((0.2, 0.05, 0.01), (0.95, 0.98, 0.995)))  # lr, and decay per step
MAX_STEPS = 3000


def fused(model):
    first, second = model.graph.edges
    return int((model.A[first] == model.A[second]).sum())


def run(data, exact, build, decay=1.0):
    """Seconds and steps to each gap, then the last gap and the number of fused edges."""
    model = tvlds.GraphLDS(len(data.x), data.x.shape[-1], data.edge_index).double()
    optimizer = build(model)
    penalised = isinstance(optimizer, torch.optim.Adam)
    scheduler = torch.optim.lr_scheduler.ExponentialLR(optimizer, decay)
    reached, seconds = {}, 0.0
    for step in range(1, MAX_STEPS + 1):
        start = time.process_time()
        optimizer.zero_grad()
        loss = model.loss(data.x)
        (loss + model.total_variation(exact.lam) if penalised else loss).backward()
        optimizer.step()
        scheduler.step()
        seconds += time.process_time() - start
        with torch.no_grad():
            objective = model.loss(data.x) + model.total_variation(exact.lam)
        gap = float(objective) / exact.objective - 1
        reached = {goal: (seconds, step) for goal in GAPS if gap <= goal} | reached
        if gap <= GAPS[-1] or decay**step < 1e-6:
            break
    return reached, gap, fused(model)


def report(name, runs):
    cells = []
    for goal in GAPS:
        seconds, steps = min(reached.get(goal, (math.inf, 0)) for reached, _, _ in runs)
        cells.append(f"{1e3 * seconds:.0f} ms ({steps})" if steps else "never")
    _, gap, edges = min(runs, key=lambda result: result[1])
    print(f"{name:28}" + "".join(f"{cell:>16}" for cell in cells) + f"{gap:10.0e}{edges:8}")


def compare(nodes):
    data = tvlds.simulate("knn", nodes, 60)
    data.x, held_out = data.x[:, :11], data.x[:, 20:]
    exact = tvlds.fit_path(data.x, data.edge_index).select(held_out)
    lam, gram = float(exact.lam), series_moments(data.x).gram
    total = exact.model.graph.num_edges * exact.A[0].numel()
    print(f"{nodes} nodes, λ = {lam:.3g}; the exact fit fuses {fused(exact.model)} of {total}")
    goals = "".join(f"{f'to {goal:.0e}':>16}" for goal in GAPS)
    print(f"{'time (steps)':28}{goals}{'last gap':>10}{'fused':>8}")

    adams = {
        "Adam on the penalised loss": lambda model, lr: torch.optim.Adam(model.parameters(), lr),
        "ProximalAdam": lambda model, lr: tvlds.ProximalAdam(model, lam, lr),
    }
    for name, build in adams.items():
        report(name, [run(data, exact, partial(build, lr=lr), decay) for lr, decay in GRID])
    lr = nodes / float(torch.linalg.eigvalsh(gram).max())
    report("ProximalTV", [run(data, exact, partial(tvlds.ProximalTV, lam=lam, lr=lr))])
    report(
        "ProximalTV with gram", [run(data, exact, partial(tvlds.ProximalTV, lam=lam, gram=gram))]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nodes", type=int, default=400)
    compare(parser.parse_args().nodes)

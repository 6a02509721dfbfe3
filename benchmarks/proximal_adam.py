"""The proximal optimizers against torch's: the cost of a step, and the time to an objective.

python benchmarks/proximal_adam.py [step] [objective]

step: a training step of Linear, GraphLDS, Linear on 24 time steps, against AdamW's. The two take
turns, from the same initial weights, and the mean is over all steps but the first. Either every
step sees the same window, or each draws a new one.

objective: both Adams get the same grid of learning rates and decays, and for each accuracy the
best setting counts. The evaluation of the objective is not timed.

Times are CPU time on one thread.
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
# Nodes, d, and values of λ that span the range from hardly any fused edges to all.
NETWORKS = ((500, 8, (1e-6, 1e-5, 3e-5, 1e-4, 1e-3)), (8000, 4, (1e-6, 1e-5, 1e-3)))
WINDOW = 24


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


def step_times(data, dim, lam, steps, shuffled):
    """Seconds per step of AdamW and of ProximalAdam, and the share of edges that end fused."""
    runs, x = [], data.x.float()
    for proximal in (False, True):
        torch.manual_seed(0)
        layer = tvlds.GraphLDS(len(x), dim, data.edge_index)
        model = torch.nn.Sequential(torch.nn.Linear(2, dim), layer, torch.nn.Linear(dim, 2))
        kind = partial(tvlds.ProximalAdam, lam=lam) if proximal else torch.optim.AdamW
        runs.append((model, kind(model.parameters(), lr=0.01), []))
    for first in (shuffled * torch.randint(x.shape[1] - WINDOW, (steps,))).tolist():
        window = x[:, first : first + WINDOW].contiguous()
        for model, optimizer, times in runs:
            start = time.process_time()
            optimizer.zero_grad()
            (model(window[:, :-1]) - window[:, 1:]).square().mean().backward()
            optimizer.step()
            times.append(time.process_time() - start)
    share = fused(layer) / (layer.graph.num_edges * dim**2)
    return *(sum(times[1:]) / (steps - 1) for _, _, times in runs), share


def compare_steps(steps):
    print("| Nodes | d | λ | Window | Fused | AdamW | ProximalAdam | Ratio |")
    for nodes, dim, lams in NETWORKS:
        data = tvlds.simulate("knn", nodes, 10 * WINDOW)
        for shuffled, lam in itertools.product((False, True), lams):
            plain, own, share = step_times(data, dim, lam, steps, shuffled)
            setting = f"| {nodes} | {dim} | {lam:g} | {'new' if shuffled else 'same'} | {share:.0%}"
            print(f"{setting} | {1e3 * plain:.1f} ms | {1e3 * own:.1f} ms | {own / plain:.2f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["step", "objective"])
    parser.add_argument("--steps", type=int, default=50, help="to time, in the part 'step'")
    parser.add_argument("--nodes", type=int, default=400, help="in the part 'objective'")
    options = parser.parse_args()
    if "step" in options.parts:
        compare_steps(options.steps)
    if "objective" in options.parts:
        compare(options.nodes)

"""The active-set method.

Each round takes a Newton step on the fused groups, which merges some, and then splits the groups
whose flows cannot hold them together. The flows are the dual variables: what they leave unbalanced
is the KKT residual.
"""

from itertools import pairwise

import numpy as np

from tvlds.solver.forces import start_rows
from tvlds.solver.guess import guess_groups, next_iterations
from tvlds.solver.newton import newton_steps
from tvlds.solver.problem import Rows, Work, new_work
from tvlds.solver.runtime import share_out
from tvlds.solver.split import new_workspace, split_groups
from tvlds.solver.star import find_hub, new_star, solve_star

# Threads share the groups of a row that has this many nodes, in about this many jobs per feature.
SHARED_NODES, JOBS = 4000, 12
# A start is dropped if the terms of G x are this many times larger than the data's forces.
RUNAWAY = 30.0

# How each row's next solve begins: the first-order iterations to spend, and their dual step.
PLAN = np.dtype([("iterations", np.int64), ("step", np.float64)])


def solve_rows(
    rows: Rows,
    rescale: np.ndarray,
    plan: np.ndarray,
    tol: float,
    max_iter: int,
    threads: int,
    stop: np.ndarray,
) -> np.ndarray:
    """Solve in place, from flows multiplied by `rescale`. Return each row's PROGRESS record.

    `plan` holds a PLAN record per row, and is updated for the next solve.
    The result does not depend on `threads`, the number that may work on a single row.
    """
    count, features, nodes = rows.x.shape
    work = new_work(count, features, nodes)
    shared = threads > 1 and count == 1 and nodes >= SHARED_NODES
    spaces = [new_workspace(nodes) for _ in range(threads if shared else 1)]

    def split(job: tuple[tuple[int, int], tuple[int, int]], worker: int) -> None:
        split_groups(rows, work, *job, *spaces[worker], tol / 4, stop)

    _start(rows, work, rescale, plan, tol, stop)
    while newton_steps(rows, work, tol, max_iter, stop):
        if shared:
            share_out(split, _jobs(work), threads)
        else:
            split(((0, features), (0, nodes)), 0)
    if stop[0]:
        work.progress["kkt"] = np.inf
    if np.count_nonzero(work.progress["factors"]):
        occupied = np.minimum(2 * work.offset[:, -1] / nodes, 1)  # Few groups make a small factor.
        factors = work.progress["factors"] * occupied
        plan["iterations"] = next_iterations(plan["iterations"], factors, features)
    else:
        plan["iterations"] = 0
    return work.progress


def _start(
    rows: Rows, work: Work, rescale: np.ndarray, plan: np.ndarray, tol: float, stop: np.ndarray
) -> None:
    """Bring the rows near their solutions by a cheaper method, and measure what is left to do."""
    count, features, nodes = rows.x.shape
    hub = find_hub(rows.arcs)
    if hub is not None:
        for r in range(count):
            before = rows.x[r].copy()
            solve_star(rows, r, new_star(hub, features, nodes), stop)
            if _ran_away(rows, r):
                rows.x[r] = before
    else:
        start_rows(rows, work, rescale, tol)
        if not np.count_nonzero(plan["iterations"]):
            return
        for r in np.flatnonzero(plan["iterations"] * work.progress["active"]).tolist():
            iterations, step = plan[r].item()
            plan["step"][r] = guess_groups(rows, r, work.outflow[r], iterations, step, stop)
    start_rows(rows, work, np.ones(rescale.shape), tol)


def _ran_away(rows: Rows, r: int) -> bool:
    """Whether undamped steps on a singular problem went so far that rounding hides the residual."""
    with np.errstate(all="ignore"):
        terms = np.vecdot(rows.metric[r % len(rows.metric)], np.abs(rows.x[r]))
    return not (terms <= RUNAWAY * np.abs(rows.cross[r]).sum(axis=1)).all()


def _jobs(work: Work) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """Ranges of features and of groups that cover the first row, the largest first."""
    jobs = []
    for j, (first, last) in enumerate(pairwise(work.offset[0].tolist())):
        start = work.start[0, j, : last - first + 1]
        places = np.arange(JOBS + 1) * int(start[-1]) // JOBS
        bounds = np.searchsorted(start, places.astype(start.dtype)).tolist()
        for low, high in pairwise(bounds):
            if low < high:
                jobs.append((int(start[high] - start[low]) - (high - low), (j, j + 1), (low, high)))
    return [job[1:] for job in sorted(jobs, reverse=True)]

"""Paths and cold solves against Clarabel and OSQP. tvlds keeps its default tolerance."""

from argparse import Namespace
from functools import partial
from itertools import product

import numpy as np
from cases import STEPS, TOPOLOGIES, Case, make_case, table_head, table_row, timed
from peers import Peers

COLD_STEP = (STEPS - 1) // 2


def peer_seconds(
    case: Case, lams: np.ndarray, path: list[np.ndarray], samples: int
) -> tuple[float, float, float]:
    """For one row: seconds per λ of Clarabel and of the faster peer at each λ; and a cold solve.

    The peers get `samples` evenly spaced steps of the path. OSQP starts from the step before.
    """
    peers = Peers(case)
    best = [case.objective(coef, lam) for coef, lam in zip(path, lams, strict=True)]
    interior, faster = {}, []
    for step in ((np.arange(samples) + 0.5) * (STEPS - 1) / samples).astype(int):
        interior[step], solution = peers.clarabel(lams[step], best[step])
        warm = peers.osqp(lams[step + 1], best[step + 1], interior[step], solution)
        faster.append(min(interior[step], warm))
    middle = lams[COLD_STEP], best[COLD_STEP]
    limit = interior.get(COLD_STEP) or peers.clarabel(*middle)[0]
    cold = min(limit, peers.osqp(*middle, limit))
    return float(np.mean(list(interior.values()))), float(np.mean(faster)), cold


def headline(options: Namespace) -> None:
    """Both rows of d = 2 on nearest neighbours, on one thread. Times are per λ."""
    table_head("Nodes", "Clarabel", "Faster peer", "tvlds", "× Clarabel", "× faster peer")
    for nodes in (400, 10_000):
        case = make_case("5 neighbours", nodes, 2)
        lams = case.lams()
        seconds, path = timed(partial(case.path, lams), budget=5)
        rows = [
            peer_seconds(
                case.row(row), lams, [each[:, [row]] for each in path], 2 * options.samples
            )
            for row in range(2)
        ]
        (interior, faster, _), own = np.sum(rows, axis=0), seconds / STEPS
        times = (f"{1e3 * each:,.2f} ms" for each in (interior, faster, own))
        table_row(f"{nodes:,}", *times, f"{interior / own:.0f}", f"{faster / own:.0f}")


def grid(options: Namespace) -> None:
    _compare(options, 900, 150, (2, 5, 10))


def large(options: Namespace) -> None:
    _compare(options, 10_000, 500, (2, 5))


def _compare(options: Namespace, nodes: int, dense_nodes: int, dims: tuple[int, ...]) -> None:
    """The first row of A, on one thread. Times are per λ."""
    if options.data is None:
        print("Without --data, the real series are left out.\n")
    columns = (f"{work}: {what}" for work in ("Path", "Cold") for what in ("peer", "tvlds", "×"))
    table_head("Graph", "Nodes", "d", "Data", "Condition", *columns)
    sources = [None, options.data] if options.data else [None]
    for dim, topology, data in product(dims, options.graphs or TOPOLOGIES, sources):
        size = dense_nodes if topology == "dense random" else nodes
        case = make_case(topology, size, dim, data).row(0)
        lams = case.lams()
        seconds, path = timed(partial(case.path, lams))
        own_cold, _ = timed(partial(case.path, lams[[COLD_STEP]]))
        _, faster, cold = peer_seconds(case, lams, path, options.samples)
        cells = []
        for peer, own in (faster, seconds / STEPS), (cold, own_cold):
            cells += [f"{1e3 * peer:,.1f} ms", f"{1e3 * own:,.2f} ms", f"{peer / own:.1f}"]
        condition = f"{np.median(np.linalg.cond(case.gram)):,.0f}"
        table_row(topology, f"{size:,}", dim, "real" if data else "simulated", condition, *cells)

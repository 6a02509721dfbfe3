"""Paths and cold solves against Clarabel and OSQP."""

from argparse import Namespace
from itertools import product

import numpy as np
from cases import STEPS, TOPOLOGIES, Case, make_case, table_head, table_row, threads, timed
from peers import ACCURACY, Peers


def peer_seconds(case: Case, lams: np.ndarray, samples: int) -> tuple[float, float, float]:
    """For one row: seconds per λ of Clarabel and of the faster peer at each λ; and a cold solve.

    The peers get `samples` evenly spaced steps of the path. OSQP starts from the step before.
    """
    peers = Peers(case)
    best = [case.objective(coef, lam) for coef, lam in zip(case.path(lams), lams, strict=True)]
    interior, faster = {}, []
    for step in ((np.arange(samples) + 0.5) * (STEPS - 1) / samples).astype(int):
        interior[step], solution = peers.clarabel(lams[step], best[step])
        warm = peers.osqp(lams[step + 1], best[step + 1], interior[step], solution)
        faster.append(min(interior[step], warm))
    step = (STEPS - 1) // 2
    limit = interior.get(step) or peers.clarabel(lams[step], best[step])[0]
    cold = min(limit, peers.osqp(lams[step], best[step], limit))
    return float(np.mean(list(interior.values()))), float(np.mean(faster)), cold


def own_seconds(case: Case, lams: np.ndarray) -> tuple[float, float]:
    """Seconds per λ at the loosest tolerance that is within ACCURACY, and at the default."""
    default, exact = timed(lambda: case.path(lams))
    best = np.array([case.objective(*pair) for pair in zip(exact, lams, strict=True)])
    for tol in 10.0 ** -np.arange(3, 10):
        seconds, path = timed(lambda tol=tol: case.path(lams, tol=tol))
        reached = np.array([case.objective(*pair) for pair in zip(path, lams, strict=True)])
        if (reached <= (1 + ACCURACY) * best).all():
            return seconds / len(lams), default / len(lams)
    return default / len(lams), default / len(lams)


def headline(options: Namespace) -> None:
    """Both rows of d = 2 on nearest neighbours. Times are per λ."""
    table_head(
        "Nodes",
        "Clarabel",
        "Faster peer",
        "tvlds threads",
        "tvlds",
        "× Clarabel",
        "× faster peer",
        "× faster peer, default `tol`",
    )
    for nodes in (400, 10_000):
        case = make_case("5 neighbours", nodes, 2)
        lams = case.lams()
        rows = [peer_seconds(case.row(row), lams, 2 * options.samples) for row in range(2)]
        interior, faster, _ = np.sum(rows, axis=0)
        for count in (1, 2):
            with threads(count):
                own, default = own_seconds(case, lams)
            times = (f"{1e3 * each:,.1f} ms" for each in (interior, faster))
            ratios = (f"{each:.0f}" for each in (interior / own, faster / own, faster / default))
            table_row(f"{nodes:,}", *times, count, f"{1e3 * own:.2f} ms", *ratios)


def grid(options: Namespace) -> None:
    _compare(options, 900, 150, (2, 5, 10))


def large(options: Namespace) -> None:
    _compare(options, 10_000, 500, (2, 5))


def _compare(options: Namespace, nodes: int, dense_nodes: int, dims: tuple[int, ...]) -> None:
    """The first row of A, one thread. In brackets: at the default tolerance."""
    if options.data is None:
        print("Without --data, the real series are left out.\n")
    table_head("Graph", "Nodes", "d", "Data", "Condition", "Peer per λ", "Path", "Cold")
    sources = [None, options.data] if options.data else [None]
    for dim, topology, data in product(dims, TOPOLOGIES, sources):
        size = dense_nodes if topology == "dense random" else nodes
        case = make_case(topology, size, dim, data).row(0)
        lams = case.lams()
        _, faster, cold = peer_seconds(case, lams, options.samples)
        ratios = [
            "{:.3g} ({:.3g})".format(*(peer / own for own in own_seconds(case, chosen)))
            for peer, chosen in ((faster, lams), (cold, lams[[(STEPS - 1) // 2]]))
        ]
        condition = f"{np.median(np.linalg.cond(case.gram)):,.0f}"
        source = "real" if data else "simulated"
        table_row(topology, f"{size:,}", dim, source, condition, f"{1e3 * faster:,.0f} ms", *ratios)

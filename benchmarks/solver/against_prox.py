"""`tvlds.tv_prox`, called as a user would, against prox-tv's C++ code for the same step."""

from argparse import Namespace
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from cases import table_head, table_row, timed
from peers import ACCURACY

import tvlds
from tvlds.graph import topologies

Method = Callable[[], np.ndarray]
CHAIN_METHODS = ("hybridtautstring", "linearizedtautstring", "condat", "dp", "condattautstring")


def run(options: Namespace) -> None:
    table_head("Graph", "λ", "Fastest peer", "Peer", "tvlds", "× faster")
    rng = np.random.default_rng(0)
    chain = np.repeat(rng.normal(size=1000), 1000) + rng.normal(size=10**6)
    for lam in (0.03, 0.3, 3.0, 30.0):
        _race("chain of 10⁶", chain, topologies.chain(10**6), lam, _chain_peers(chain, lam))
    rows, columns = np.indices((512, 512)) / 512
    image = (np.hypot(rows - 0.5, columns - 0.4) < 0.3) + 1.0 * (rows > 0.7) + columns
    image += 0.5 * rng.normal(size=image.shape)
    edges = topologies.grid(512, 512)
    for lam in (0.1, 0.5, 2.5):
        _race("512 × 512 grid", image.ravel(), edges, lam, _grid_peers(image, lam))


def _race(
    title: str, y: np.ndarray, edges: np.ndarray, lam: float, peers: dict[str, Iterable[Method]]
) -> None:
    """Each peer is a ladder of ever more accurate calls; the first within ACCURACY counts."""

    def objective(a: np.ndarray) -> float:
        return np.square(a - y).sum() / 2 + lam * np.abs(a[edges[0]] - a[edges[1]]).sum()

    tvlds.tv_prox(y, edges, lam)  # The first call may compile.
    own, solution = timed(lambda: tvlds.tv_prox(y, edges, lam), repeats=9)
    best, fastest, winner = objective(solution), 20 * own, "none within 20 times"
    for name, ladder in peers.items():
        for method in ladder:
            seconds, solution = timed(method, repeats=9, budget=0.3)
            excess = objective(solution.ravel()) / best - 1
            assert excess > -1e-10, f"{name} found a lower objective"
            if excess <= ACCURACY and seconds < fastest:
                fastest, winner = seconds, name
            if excess <= ACCURACY or seconds > fastest:
                break
    times = (f"{1e3 * each:,.0f} ms" for each in (fastest, own))
    table_row(title, lam, winner, *times, f"{fastest / own:.2f}")


def _chain_peers(y: np.ndarray, lam: float) -> dict[str, Iterable[Method]]:
    import prox_tv

    return {f"prox-tv `{m}`": [partial(prox_tv.tv1_1d, y, lam, method=m)] for m in CHAIN_METHODS}


def _grid_peers(image: np.ndarray, lam: float) -> dict[str, Iterable[Method]]:
    import prox_tv

    iterations = np.geomspace(10, 10 * 2**10, 21).astype(int).tolist()
    return {
        f"prox-tv `{method}`": [
            partial(prox_tv.tv1_2d, image, lam, max_iters=count, method=method)
            for count in iterations
        ]
        for method in ("kolmogorov", "dr")
    }

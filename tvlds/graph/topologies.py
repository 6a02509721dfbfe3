"""Standard graphs as [2, edges] arrays, each edge once."""

import numpy as np

from tvlds.errors import InputError
from tvlds.graph.edges import Graph

MAX_DRAWS = 1000


def chain(num_nodes: int) -> np.ndarray:
    nodes = np.arange(num_nodes)
    return np.stack([nodes[:-1], nodes[1:]])


def grid(rows: int, columns: int) -> np.ndarray:
    """The node in row i and column j is i · columns + j."""
    nodes = np.arange(rows * columns).reshape(rows, columns)
    first = np.concatenate([nodes[:, :-1].ravel(), nodes[:-1].ravel()])
    second = np.concatenate([nodes[:, 1:].ravel(), nodes[1:].ravel()])
    return np.stack([first, second])[:, np.argsort(first, kind="stable")]


def star(num_nodes: int) -> np.ndarray:
    """Node 0 is the hub."""
    leaves = np.arange(1, num_nodes)
    return np.stack([np.zeros_like(leaves), leaves])


def complete(num_nodes: int) -> np.ndarray:
    return np.stack(np.triu_indices(num_nodes, 1))


def erdos_renyi(num_nodes: int, p: float, seed: int | np.random.Generator = 0) -> np.ndarray:
    """Keep each pair with probability `p`, and draw again until the graph is connected."""
    if not 0 < p <= 1:
        raise InputError(f"The edge probability is {p}, but it must be above 0 and at most 1.")
    rng = np.random.default_rng(seed)
    pairs = num_nodes * (num_nodes - 1) // 2
    nodes = np.arange(num_nodes)
    pairs_before = nodes * num_nodes - nodes * (nodes + 1) // 2
    for _ in range(MAX_DRAWS):
        chosen = np.sort(rng.choice(pairs, rng.binomial(pairs, p), replace=False))
        first = np.searchsorted(pairs_before, chosen, side="right") - 1
        edges = np.stack([first, chosen - pairs_before[first] + first + 1])
        if Graph.from_edge_index(edges, num_nodes).components()[0] == 1:
            return edges
    raise InputError(
        f"None of {MAX_DRAWS} random graphs with {num_nodes} nodes and p = {p} was connected. "
        f"Raise p above log(nodes) / nodes = {np.log(num_nodes) / num_nodes:.3g}."
    )

"""Split a graph into connected groups of nodes whose coefficients differ by more than chance.

Total variation proposes too many groups. Neighbouring groups then merge, closest first, unless a
test tells them apart; the test pays for the search among all shapes that a group could have.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, triu
from scipy.special import gammaln, ndtri_exp, stdtrit

from tvlds.forecasting.regimes.evidence import Evidence, membership
from tvlds.graph import Graph
from tvlds.solver import TVSolver

FALSE_ALARMS = 0.05  # the level of the test, over all nodes and coefficients
STRENGTHS = 12.0, 5.0, 2.0  # the pull of a typical node's edges, in standard errors
STAGES = 1, 2, 4, 8, 16, np.inf  # of the mean squared z-score at which groups may merge
COHESION = 8.0  # in log likelihood: what a typical node gains by agreeing with all neighbours
SWEEPS = 4
# In a larger graph, total variation fuses small cells of neighbours in place of single nodes.
MOST_CELLS = 120_000

Fuse = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Partition:
    """Each node's label, each label's coefficients [labels, entries], and the penalty used."""

    labels: np.ndarray
    means: np.ndarray
    lam: np.ndarray


def best_partition(evidence: Evidence, graph: Graph, tolerance: float) -> Partition:
    """Of the partitions from several penalties, the one with the highest penalised likelihood."""
    diagonal = np.einsum("lrjj->lrj", evidence.precision)
    unit = np.sqrt(diagonal).mean(0) / max(2 * graph.weight.sum() / graph.num_nodes, 1e-300)
    fuse, found = _fuser(evidence, graph), []
    for strength in STRENGTHS:
        found.append(partition(evidence, graph, tolerance, strength * unit, fuse))
    merits = np.array([_merit(evidence, graph, each) for each in found])
    equal = np.flatnonzero(merits >= merits.max() - 1e-3)
    # The middle one of equals: refits at the strongest would lose small groups to chance.
    return found[equal[len(equal) // 2]]


def partition(
    evidence: Evidence,
    graph: Graph,
    tolerance: float,
    lam: np.ndarray,
    fuse: Fuse | None = None,
) -> Partition:
    """Fuse at `lam`, merge, move nodes across the boundaries where they fit better, merge again."""
    edges = graph.edges[:, graph.weight > 0]
    labels = np.arange(graph.num_nodes)
    if edges.size:
        labels = (fuse or _fuser(evidence, graph))(lam)
    labels, means = _merged(evidence, edges, labels, tolerance)
    moved = _reassigned(evidence, graph, labels, means)
    if (moved != labels).any():
        labels, means = _merged(evidence, edges, graph.groups(moved)[1], tolerance)
    return Partition(labels, means.reshape(len(means), -1), lam)


def _fuser(evidence: Evidence, graph: Graph) -> Fuse:
    """The function from a penalty to the labels of the groups that it fuses."""
    cells = np.arange(graph.num_nodes)
    while graph.num_nodes > MOST_CELLS:
        joined = _joined(graph.edges[:, graph.weight > 0], 1 / np.bincount(cells))
        if joined.max() > 0.9 * graph.num_nodes:  # hardly any edges are left
            break
        cells, graph = joined[cells], contracted(graph, joined)
    if graph.num_nodes < len(cells):
        evidence = evidence.pooled(cells)
    solver = TVSolver(evidence.precision.swapaxes(0, 1), evidence.cross, graph, tol=1e-8)

    def fuse(lam: np.ndarray) -> np.ndarray:
        return graph.groups(solver.solve(lam / graph.num_nodes).check("warn").coef)[1][cells]

    return fuse


def contracted(graph: Graph, labels: np.ndarray) -> Graph:
    """One node for each label, with the summed weights of its members' edges."""
    members = membership(labels)
    links = csr_array((graph.weight, graph.edges), shape=(graph.num_nodes,) * 2)
    merged = triu(members @ (links + links.T) @ members.T, 1).tocoo()
    return Graph.from_edge_index(np.stack([merged.row, merged.col]), members.shape[0], merged.data)


def _merit(evidence: Evidence, graph: Graph, found: Partition) -> float:
    cost = _links(graph.edges[:, graph.weight > 0], found.labels)[1]
    gain = (evidence.pooled(found.labels).cross.reshape(found.means.shape) * found.means).sum()
    return float(gain / 2 - (cost + _search_cost(evidence)).sum())


def _merged(
    evidence: Evidence, edges: np.ndarray, labels: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Merge until all neighbouring groups are distinct. Returns the labels and their means."""
    groups, stage = evidence.pooled(labels), 0
    covariance = _inverse(groups.precision)
    while True:
        edges = edges[:, labels[edges[0]] != labels[edges[1]]]
        means = (covariance @ groups.cross[..., None])[..., 0]
        links, cost = _links(edges, labels)
        jump = np.subtract(*means[links])
        variance = np.einsum("grjj->grj", covariance)[links].sum(0)
        distance = (jump**2 / variance).mean((1, 2))
        while stage < len(STAGES):
            close = np.flatnonzero(distance <= STAGES[stage])
            compared = links[:, close], jump[close], variance[close], cost[close]
            close = close[~_distinct(groups, covariance, *compared, tolerance)]
            if close.size:
                break
            stage += 1
        else:
            return labels, means
        size = np.einsum("grjj->g", groups.precision)
        merged = _joined(links[:, close[np.argsort(distance[close], kind="stable")]], size)
        labels, groups = merged[labels], groups.pooled(merged)
        covariance = covariance[np.unique(merged, return_index=True)[1]]
        grown = np.bincount(merged) > 1
        covariance[grown] = _inverse(groups.precision[grown])


def _distinct(
    groups: Evidence,
    covariance: np.ndarray,
    links: np.ndarray,
    jump: np.ndarray,
    variance: np.ndarray,
    cost: np.ndarray,
    tolerance: float,
) -> np.ndarray:
    """Whether some entry's jump across each link exceeds both the tolerance and chance.

    The variance is the larger of that for independent nodes and that between blocks of time.
    The freedom to choose a boundary's shape gains only from noise that nodes do not share, so its
    cost is counted in the first of the two.
    """
    search = _search_cost(groups)
    needed = ndtri_exp(-search - np.log(2)) ** 2 + 2 * cost[:, None, None]
    passed = (np.abs(jump) > tolerance) & (jump**2 > needed * variance)
    distinct = passed.any((1, 2))
    step = max(1, 4_000_000 // groups.scores[0].size)
    for part in np.split(kept := np.flatnonzero(distinct), range(step, len(kept), step)):
        if not part.size:
            break
        ends, place = np.unique(links[:, part], return_inverse=True)
        scores, blocks = groups.block_scores(ends)
        influence = (covariance[ends] @ scores.transpose(0, 2, 3, 1))[place.reshape(2, -1)]
        squares = np.square(np.subtract(*influence))
        count = np.maximum(blocks[place.reshape(2, -1)].min(0) - 1, 2)[:, None, None]
        # Satterthwaite's degrees of freedom: a few blocks may carry most of the variance.
        even = 3 * squares.sum(-1) ** 2 / np.square(squares).sum(-1).clip(min=1e-300)
        effect = np.maximum(squares.sum(-1) * (1 + 1 / count) / variance[part], 1)
        needed = stdtrit(even.clip(2, count), np.exp(-search) / 2) ** 2 * effect
        needed += 2 * cost[part, None, None]
        distinct[part] = (passed[part] & (jump[part] ** 2 > needed * variance[part])).any((1, 2))
    return distinct


def _search_cost(evidence: Evidence) -> float:
    """Bonferroni's correction for the choice of a node and an entry, as a log probability."""
    return float(np.log(len(evidence.scores) * evidence.cross[0].size / FALSE_ALARMS))


def _links(edges: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of neighbouring groups, [2, links], and the cost of the boundary between each.

    The cost is the log of the number of ways to divide the nodes along it between the two.
    """
    count = int(labels.max()) + 1
    cut = edges[:, labels[edges[0]] != labels[edges[1]]]
    node, other = np.divmod(_unique(cut.ravel() * count + labels[cut[::-1].ravel()]), count)
    own = labels[node]
    keys, link = np.unique(
        np.minimum(own, other) * count + np.maximum(own, other), return_inverse=True
    )
    both, first = np.bincount(link), np.bincount(link, own < other)
    cost = gammaln(both + 1) - gammaln(first + 1) - gammaln(both - first + 1)
    return np.stack(np.divmod(keys, count)), cost


def _joined(links: np.ndarray, size: np.ndarray) -> np.ndarray:
    """New labels, after groups join their first larger neighbour in `links` that stays put."""
    # Scattered tie-breaks: in the order of their numbers, a row of equals would take a round each.
    rank = size * (1 + 1e-9 * np.random.default_rng(0).random(len(size)))
    first, second = links
    small, large = np.where(rank[first] < rank[second], [first, second], [second, first])
    movers, closest = np.unique(small, return_index=True)
    target, chosen = np.arange(len(size)), large[closest]
    stays = ~np.isin(chosen, movers)
    target[movers[stays]] = chosen[stays]
    return np.unique(target, return_inverse=True)[1]


def _reassigned(
    evidence: Evidence, graph: Graph, labels: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """Iterated conditional modes under a Potts prior, for half of the nodes at a time."""
    if not (labels[graph.edges[0]] != labels[graph.edges[1]]).any():
        return labels
    labels, turn = labels.copy(), np.random.default_rng(0).integers(2, size=len(labels))
    node, neighbour = graph.edges.ravel(), graph.edges[::-1].ravel()
    bond = np.tile(graph.weight, 2) * COHESION * len(labels) / max(2 * graph.weight.sum(), 1e-300)
    for sweep in range(SWEEPS):
        free = np.zeros(len(labels), dtype=bool)
        free[node[(labels[node] != labels[neighbour]) & (bond > 0)]] = True
        free &= turn == sweep % 2
        arcs, own = free[node] & (bond > 0), np.flatnonzero(free)
        choices = np.append(node[arcs], own), np.append(labels[neighbour[arcs]], labels[own])
        bonds = np.append(bond[arcs], np.full(len(own), 1e-9))
        options = csr_array((bonds, choices), shape=(len(labels), len(means))).tocoo()
        mean = means[options.col]
        pull = (evidence.precision[options.row] @ mean[..., None])[..., 0]
        gain = options.data + (mean * (evidence.cross[options.row] - pull / 2)).sum((1, 2))
        order = np.argsort(gain, kind="stable")
        labels[options.row[order]] = options.col[order]  # the last assignment to a node holds
    return labels


def _inverse(matrices: np.ndarray) -> np.ndarray:
    return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)


def _unique(keys: np.ndarray) -> np.ndarray:
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]

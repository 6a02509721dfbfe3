"""Which nodes share dynamics, where the boundaries run, and whether they survive resampling."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from tvlds.arguments import as_count
from tvlds.errors import InputError
from tvlds.forecasting.engine import linear_parts
from tvlds.forecasting.recipe import Recipe
from tvlds.forecasting.updating import coefficients
from tvlds.graph import Graph
from tvlds.graph.edges import as_array
from tvlds.model import GraphLDS
from tvlds.moments import as_tensor, regressors, transition_moments

TOLERANCE = 0.05
PATCH_NODES = 2_500


@dataclass(frozen=True, eq=False)
class Regimes:
    """A boundary is an edge across which some entry of A jumps by more than `tolerance`.

    A regime is what stays connected when the boundaries are cut. Entries are compared in standard
    deviations of the variables, so the result does not depend on units.

    Attributes:
        labels: each node's regime, [nodes]; 0 is the largest
        boundaries: [2, boundaries], from the largest jump down
        entry: the entry of A that jumps most, as an index into A[node].ravel(), [boundaries]
        jump: by how much it exceeds at the first end what it is at the second, [boundaries]
        stability: the share of bootstrap refits in which that entry jumps in the same direction
            by more than `tolerance`, [boundaries]; NaN where it was not measured
        units: what turns an entry of A into standard deviations, [dim, lags * dim]
        replicates, block: the number of refits, and the length of the blocks resampled
        patch: the number of nodes refitted
    """

    labels: np.ndarray
    boundaries: np.ndarray
    entry: np.ndarray
    jump: np.ndarray
    stability: np.ndarray
    units: np.ndarray
    tolerance: float
    replicates: int = 0
    block: int = 0
    patch: int = 0

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1


def find_regimes(model: GraphLDS, spread: np.ndarray, tolerance: float = TOLERANCE) -> Regimes:
    """Cut the graph at its boundaries. `spread` is each variable's standard deviation, [dim]."""
    if not tolerance >= 0:
        raise InputError(f"tolerance is {tolerance}, but it must be 0 (exactly equal) or more.")
    graph, units = model.graph, np.tile(spread, model.lags) / spread[:, None]
    first, second = graph.edges
    entry, jump = np.zeros(graph.num_edges, dtype=np.int64), np.zeros(graph.num_edges)
    for index, values in enumerate((linear_parts(model)[0] * units).reshape(graph.num_nodes, -1).T):
        difference = values[first] - values[second]
        larger = np.abs(difference) > np.abs(jump)
        entry[larger], jump[larger] = index, difference[larger]

    cut = (np.abs(jump) > tolerance) & (graph.weight > 0)
    _, labels = replace(graph, weight=np.where(cut, 0, graph.weight)).components()
    rank = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
    edges = np.flatnonzero(cut)[np.argsort(-np.abs(jump[cut]), kind="stable")]
    unknown = np.full(len(edges), np.nan)
    return Regimes(
        rank[labels], graph.edges[:, edges], entry[edges], jump[edges], unknown, units, tolerance
    )


def patch_around(regimes: Regimes, graph: Graph, size: int = PATCH_NODES) -> np.ndarray:
    """All nodes, or in a larger graph the `size` nearest to its longest boundary; ascending."""
    if graph.num_nodes <= size or not regimes.jump.size:
        return np.arange(min(graph.num_nodes, size))
    sides = np.sort(regimes.labels[regimes.boundaries], axis=0)
    _, pair, length = np.unique(sides[0] * regimes.count + sides[1], False, True, True)
    centre = regimes.boundaries[0, np.argmax(length[pair] * (sides[0] != sides[1]))]
    links = coo_array((graph.weight, graph.edges), shape=(graph.num_nodes,) * 2).tocsr()
    order = breadth_first_order(links, centre, directed=False, return_predecessors=False)
    return np.sort(order[:size]).astype(np.int64)


def bootstrap(
    regimes: Regimes,
    model: GraphLDS,
    recipe: Recipe,
    nodes: np.ndarray,
    x: np.ndarray,
    replicates: int = 100,
    seed: int = 0,
    block: int | None = None,
) -> Regimes:
    """Measure each boundary's stability by refitting on circular blocks of transitions.

    All nodes get the same blocks, which keeps the correlation between them.

    Args:
        nodes: those to refit, ascending. Boundaries among other nodes stay unmeasured.
        x: the series that they were fitted on, in the model's units, [nodes, time, dim]
        block: transitions per block; by default the cube root of their number
    """
    inside = np.isin(regimes.boundaries, nodes).all(axis=0)
    if not (as_count(replicates, "replicates", minimum=0) and inside.any()):
        return regimes
    graph = _subgraph(model.graph, nodes)
    # The data term is a mean over nodes and the penalty a sum, so λ grows as the graph shrinks.
    recipe = replace(recipe, lam=recipe.lam * model.num_nodes / len(nodes))
    series = as_tensor(x)
    z, y = regressors(series, model.lags, model.b is not None)[:, :-1], series[:, model.lags :]
    usable = np.flatnonzero(as_array(~(z.isnan().any(-1) | y.isnan().any(-1))).any(axis=0))
    length = len(usable)
    if length < 2:
        return regimes
    block = min(as_count(round(length ** (1 / 3)) if block is None else block, "block"), length - 1)

    first, second = np.searchsorted(nodes, regimes.boundaries[:, inside])
    row, column = np.divmod(regimes.entry[inside], regimes.units.shape[1])
    direction = np.sign(regimes.jump[inside]) * regimes.units[row, column]
    start, random = coefficients(model)[nodes], np.random.default_rng(seed)
    found = np.zeros(len(row))
    for _ in range(replicates):
        starts = random.integers(length, size=(-(-length // block), 1))
        drawn = usable[(starts + np.arange(block)).ravel()[:length] % length]
        coef = recipe.refit(transition_moments(z[:, drawn], y[:, drawn]), graph, start)
        jump = coef[first, row, column] - coef[second, row, column]
        found += direction * jump > regimes.tolerance
    stability = regimes.stability.copy()
    stability[inside] = found / replicates
    return replace(
        regimes, stability=stability, replicates=replicates, block=block, patch=len(nodes)
    )


def _subgraph(graph: Graph, nodes: np.ndarray) -> Graph:
    if len(nodes) == graph.num_nodes:
        return graph
    kept = np.isin(graph.edges, nodes).all(axis=0)
    edges = np.searchsorted(nodes, graph.edges[:, kept])
    return Graph.from_edge_index(edges, len(nodes), graph.weight[kept])

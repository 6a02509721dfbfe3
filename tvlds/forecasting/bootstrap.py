"""How stable each boundary is when the training period is resampled in blocks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from tvlds.arguments import as_count, as_tensor
from tvlds.design.moments import regressors, transition_moments
from tvlds.forecasting.recipe import Recipe
from tvlds.forecasting.regimes import Regimes, merge_alike
from tvlds.forecasting.updating import coefficients
from tvlds.graph import Graph
from tvlds.graph.edges import as_array
from tvlds.model import GraphLDS

PATCH_NODES = 2_500


def patch_around(regimes: Regimes, graph: Graph, size: int = PATCH_NODES) -> np.ndarray:
    """All nodes, or in a larger graph the `size` nearest to its longest boundary; ascending."""
    if graph.num_nodes <= size or not regimes.jump.size:
        return np.arange(min(graph.num_nodes, size))
    sides = np.sort(regimes.labels[regimes.boundaries], axis=0)
    pairs = sides[0] * regimes.count + sides[1]
    _, pair, length = np.unique(pairs, return_inverse=True, return_counts=True)
    longest = regimes.boundaries[0, pair == length.argmax()]
    links = coo_array((graph.weight, graph.edges), shape=(graph.num_nodes,) * 2).tocsr()
    centre = longest[len(longest) // 2]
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
) -> Regimes:
    """Refit on circular blocks of n^⅓ of the n transitions, and find the regimes anew each time.

    All nodes get the same blocks, which keeps the correlation between them. A boundary returns
    if no entry's jump across it has changed by as much as its largest jump; it is then a boundary
    again, in the same direction. Watching only that largest entry would flatter it, since it was
    picked for being large.

    Args:
        nodes: those to refit, ascending. Boundaries among other nodes stay unmeasured.
        x: the series that they were fitted on, in the model's units, [nodes, time, dim]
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
    block = round(length ** (1 / 3))

    ends = np.searchsorted(nodes, regimes.boundaries[:, inside])
    jumps = np.subtract(*regimes.means[regimes.labels[regimes.boundaries[:, inside]]])
    start, random = coefficients(model)[nodes], np.random.default_rng(seed)
    found = np.zeros(len(jumps))
    for _ in range(replicates):
        starts = random.integers(length, size=(-(-length // block), 1))
        drawn = usable[(starts + np.arange(block)).ravel()[:length] % length]
        coef = recipe.refit(transition_moments(z[:, drawn], y[:, drawn]), graph, start)
        values = (coef[..., : regimes.units.shape[1]] * regimes.units).reshape(len(nodes), -1)
        labels, means = merge_alike(values, graph, regimes.tolerance)
        change = np.subtract(*means[labels[ends]]) - jumps
        found += np.abs(change).max(axis=1) < np.abs(jumps).max(axis=1)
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

"""Add fresh transitions to a model's statistics, and solve again."""

from __future__ import annotations

import numpy as np
import torch

from tvlds.design.moments import Moments
from tvlds.design.transforms import Transform
from tvlds.forecasting.observations import Observations
from tvlds.forecasting.recipe import Recipe
from tvlds.forecasting.recursive.estimation import sum_transitions
from tvlds.forecasting.recursive.filtering import Systems
from tvlds.graph import Graph
from tvlds.graph.edges import as_array
from tvlds.model import GraphLDS

# A node is an outlier if its mean square has grown this many times more than the median node's,
# to beyond that of any node in training.
OUTLYING_GROWTH = 9.0


def add_transitions(
    model: GraphLDS,
    transform: Transform,
    moments: Moments,
    history: Observations,
    fresh: Observations,
    recount: np.ndarray,
) -> Moments:
    """Count the history's transitions anew, with the revisions and the continuation in `fresh`.

    Args:
        recount: the nodes whose sums start afresh from all that is at hand, [nodes]
    """
    nodes, lags, stop = history.nodes, model.lags, max(history.stop, fresh.stop)
    # The history's first steps also feed older transitions, which cannot be counted again.
    earliest = history.start + lags if history.start else 0
    start = fresh.start - lags
    if fresh.start <= history.stop:
        moments, start = moments - sum_transitions(model, transform, history.x), history.start
    series = history.merged_with(history, nodes, start, stop)
    fresh.paste(series, nodes, start, max(start, earliest))
    moments = moments + sum_transitions(model, transform, series)

    if recount.any():
        rows = np.flatnonzero(recount)
        past = history.merged_with(fresh, rows, min(max(fresh.start, 0), history.start), stop)
        whole = sum_transitions(model, transform.select(torch.from_numpy(rows)), past)
        for total, part in zip(moments.tensors(), whole.tensors(), strict=True):
            total[rows] = part
    return moments


def node_weights(moments: Moments, systems: Systems) -> np.ndarray:
    """1, but far less for a node whose values have left their training range, [nodes].

    Least squares weighs a node by its sum of squares, so after a level shift or a change of units
    one node would set the coefficients of all that are fused with it.
    """
    count = moments.count.numpy()
    if not count.any():
        return np.ones(len(count))
    now = moments.energy.numpy() / np.maximum(count, 1)[:, None]
    trained = systems.mean**2 + systems.spread**2
    growth = now / np.maximum(trained, np.median(trained, axis=0))
    typical = np.maximum(np.quantile(growth[count > 0], 0.5, axis=0, method="lower"), 1)
    outlying = (growth > OUTLYING_GROWTH * typical) & (now > trained.max(axis=0))
    return np.where(outlying, growth / typical, 1).max(axis=1) ** -2.0


def solve_again(model: GraphLDS, recipe: Recipe, moments: Moments, systems: Systems) -> GraphLDS:
    """The fit of `recipe` to `moments`, warm-started from `model`."""
    weight = torch.from_numpy(node_weights(moments, systems))
    if (weight < 1).any():
        sums = (each * weight.view(-1, *[1] * (each.ndim - 1)) for each in moments.tensors())
        moments = Moments(*sums, layout=moments.layout)
    return with_coefficients(model, recipe.refit(moments, model.graph, coefficients(model)))


def coefficients(model: GraphLDS) -> np.ndarray:
    return as_array(model.coefficients()).astype(np.float64)


def with_coefficients(model: GraphLDS, coef: np.ndarray, graph: Graph | None = None) -> GraphLDS:
    """A model like `model`, on the CPU, with other coefficients and perhaps another graph."""
    bias = model.b is not None
    other = GraphLDS(len(coef), model.dim, graph or model.graph, lags=model.lags, bias=bias)
    other.to(model.A.dtype).set_coefficients(coef)
    return other

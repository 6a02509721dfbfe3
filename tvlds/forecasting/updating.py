"""Let a forecaster take in new nodes and new observations."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import torch

from tvlds.design.moments import Moments
from tvlds.errors import InputError
from tvlds.forecasting.engine import linear_parts
from tvlds.forecasting.estimation import stack_moments, sum_transitions
from tvlds.forecasting.filtering import Systems
from tvlds.forecasting.neighbours import NEIGHBOURS, attach
from tvlds.forecasting.observations import Network, Observations, warn
from tvlds.graph import Graph, nearest
from tvlds.graph.edges import as_array
from tvlds.model import GraphLDS

if TYPE_CHECKING:
    from tvlds.forecasting.forecaster import Forecaster


def grow(forecaster: Forecaster, network: Network) -> Forecaster:
    """Extend to the further nodes of `network`, each joined to its nearest nodes that have data.

    A new node's coefficients are the median of its neighbours', which is what the TV penalty
    chooses for a node without data. Its level and its noise are their mean.
    """
    model, engine, history = forecaster.model, forecaster.engine, forecaster.history
    if engine.network is not None:
        raise InputError(
            f"{network.node_ids[model.num_nodes]} is not in the model, and a neural model cannot "
            "take new nodes. Leave it out of the data, or train again with it."
        )
    assert network.pos is not None
    known, new = np.split(network.pos, [model.num_nodes])
    donors = np.flatnonzero(np.isfinite(known).all(axis=1) & (forecaster.moments.count.numpy() > 0))
    around = donors[nearest(known[donors], new, NEIGHBOURS, network.spherical)[1]]

    def extended(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, values[around].mean(axis=1)])

    coef = coefficients(model)
    coef = np.concatenate([coef, np.median(coef[around], axis=1)])
    model = with_coefficients(model, coef, attach(model.graph, around))
    old = engine.systems
    systems = Systems(*linear_parts(model), *map(extended, (old.noise, old.level, old.spread)))
    offset = torch.from_numpy(extended(engine.transform.offset.numpy()))
    engine = replace(engine, systems=systems, transform=replace(engine.transform, offset=offset))
    unseen = np.full((len(new), *history.x.shape[1:]), np.nan)
    nothing = sum_transitions(model, engine.transform.select(slice(len(known), None)), unseen)
    return replace(
        forecaster,
        model=model,
        network=network,
        engine=engine,
        history=Observations(
            np.arange(len(coef)), history.positions, np.concatenate([history.x, unseen])
        ),
        moments=stack_moments([forecaster.moments, nothing]),
    )


def update(forecaster: Forecaster, fresh: Observations) -> Forecaster:
    """Add the transitions that `fresh` brings to the statistics, and solve again."""
    model, history = forecaster.model, forecaster.history
    moments = forecaster.moments
    if fresh is not history:
        moments, history = _absorb(forecaster, fresh)
    coef = forecaster.recipe.refit(moments, model.graph, coefficients(model))
    model = with_coefficients(model, coef)
    return replace(
        forecaster,
        model=model,
        engine=forecaster.engine.with_model(model),
        history=history,
        moments=moments,
        fitted=range(model.lags, history.stop),
    )


def _absorb(forecaster: Forecaster, fresh: Observations) -> tuple[Moments, Observations]:
    """Count the history's transitions anew, with the revisions and the continuation in `fresh`."""
    model, history, transform = forecaster.model, forecaster.history, forecaster.transform
    nodes, lags, stop = history.nodes, model.lags, max(history.stop, fresh.stop)
    # The history's first steps also feed older transitions, which cannot be counted again.
    earliest = history.start + lags if history.start else 0
    if fresh.start < 0:
        first = forecaster.network.timeline.times(0, 1)[0]
        warn(f"Left out the observations before {first}, where the model's own data begins.")

    moments, start = forecaster.moments, fresh.start - lags
    if fresh.start <= history.stop:
        moments, start = moments - sum_transitions(model, transform, history.x), history.start
    series = history.continued(history, nodes, start, stop)
    fresh.paste(series, nodes, start, max(start, earliest))
    moments += sum_transitions(model, transform, series)

    # Of a node that had no transitions, nothing has been counted, so its whole past counts now.
    newcomers = np.intersect1d(fresh.nodes, np.flatnonzero(forecaster.moments.count.numpy() == 0))
    first = max(fresh.start, 0)
    if newcomers.size and first < earliest and stop - first > lags:
        rows = torch.from_numpy(newcomers)
        past = history.continued(fresh, newcomers, min(first, start), stop)
        whole = sum_transitions(model, transform.select(rows), past)
        for total, part in zip(moments.tensors(), whole.tensors(), strict=True):
            total[rows] = part

    recent = np.arange(max(stop - forecaster.engine.memory, 0), stop)
    return moments, Observations(nodes, recent, history.continued(fresh, nodes, recent[0], stop))


def coefficients(model: GraphLDS) -> np.ndarray:
    return as_array(model.coefficients()).astype(np.float64)


def with_coefficients(model: GraphLDS, coef: np.ndarray, graph: Graph | None = None) -> GraphLDS:
    """A model like `model`, on the CPU, with other coefficients and perhaps another graph."""
    bias = model.b is not None
    other = GraphLDS(len(coef), model.dim, graph or model.graph, lags=model.lags, bias=bias)
    other.to(model.A.dtype).set_coefficients(coef)
    return other

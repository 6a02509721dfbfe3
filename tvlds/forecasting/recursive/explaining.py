"""A recursive model in the user's terms: its coefficient table, and what to distrust in it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from tvlds.design.faults import find_faults
from tvlds.design.moments import Moments
from tvlds.design.regressors import Regressors
from tvlds.design.transforms import OWN_SCALE_RATIO
from tvlds.forecasting.intervals import FEWEST_ERRORS
from tvlds.forecasting.observations import Network, Observations
from tvlds.forecasting.recursive.engine import Engine
from tvlds.forecasting.recursive.updating import node_weights
from tvlds.forecasting.stability import radii
from tvlds.forecasting.tables import long_table
from tvlds.graph import Graph
from tvlds.model import GraphLDS
from tvlds.reading.wording import setting

# A series has left its range if it stays this many standard deviations from its training mean.
SHIFT_DEVIATIONS = 5.0
SHIFT_STEPS = 10
NAMED_FAULTS = 5


def coefficient_table(model: GraphLDS, engine: Engine, network: Network) -> pd.DataFrame:
    """One row per node and variable: variable[t] = Σ column × regressor + intercept.

    Centring and scaling are undone. A logarithm cannot be: the names then read slog(variable).
    """
    systems, transform, lags = engine.systems, engine.transform, model.lags
    scale, offset = transform.scales.numpy(), transform.offset.numpy()
    A = systems.A * (scale[..., None] / np.tile(scale, lags)[:, None])
    intercept = offset + scale * systems.b - np.einsum("mdn,mn->md", A, np.tile(offset, lags))
    variables = [f"slog({name})" if transform.log else name for name in network.variables]
    names = Regressors.autoregressive(model.dim, lags, bias=True).names(variables)
    columns = dict(zip(names, [*np.moveaxis(A, -1, 0), intercept], strict=True))
    return long_table({"node": network.node_ids, "variable": variables}, **columns)


def fit_notes(model: GraphLDS, engine: Engine, moments: Moments, network: Network) -> list[str]:
    """Sentences on unstable systems, nodes without data or unlike the others, and the intervals."""
    notes, named = [], network.name_nodes
    # A row sum below 1 proves stability, which spares most nodes an eigenproblem.
    doubtful = np.flatnonzero(np.abs(engine.systems.A).sum(axis=-1).max(axis=-1) >= 1)
    if doubtful.size:
        radius = radii(engine.systems.A[doubtful], Graph.from_edge_index([], len(doubtful)))
        if (radius >= 1).any():
            notes.append(
                f"Unstable dynamics at {named(doubtful[radius >= 1])} (spectral radius up to "
                f"{radius.max():.3f}): a shock never dies out, so distrust long forecasts there. "
                "A trend in the data can cause this."
            )
    empty = moments.count.numpy() == 0
    _, component = model.graph.components()
    alone = np.bincount(component, ~empty)[component] == 0
    if (empty & ~alone).any():
        notes.append(
            f"No {model.lags + 1} complete steps in a row at {named(empty & ~alone)}: "
            "the coefficients there come from the neighbours."
        )
    if alone.any():
        notes.append(
            f"Neither data nor a neighbour with data at {named(alone)}: "
            "the coefficients there mean nothing. Add an edge to a node with data."
        )
    if engine.transform.node_scale is not None:
        ratio = engine.transform.node_scale.log().abs().amax(dim=1).exp().numpy()
        if (far := ratio > OWN_SCALE_RATIO / 2).any():
            notes.append(
                f"The values at {named(far)} vary on another scale than the other nodes' (by a "
                f"factor of up to {ratio.max():,.0f}), so each has its own. Check their units."
            )
    if (outlying := node_weights(moments, engine.systems) < 1).any():
        notes.append(
            f"Since the training period, the values at {named(outlying)} have been far outside "
            "their range. An update gives them almost no weight, to protect the other nodes' "
            "coefficients. If the change is real, train again on the data after it."
        )
    if (engine.calibration.count < FEWEST_ERRORS).any():
        notes.append(
            f"Fewer than {FEWEST_ERRORS} held-out errors to calibrate on, so the intervals assume "
            "Gaussian noise and may be too narrow."
        )
    return notes


def shift_notes(engine: Engine, nodes: np.ndarray, x: np.ndarray, network: Network) -> list[str]:
    """A sentence on series that have left their training range; `x` is their last few values."""
    systems = engine.systems
    score = (engine.to_model_units(x) - systems.mean[:, None]) / systems.spread[:, None]
    observed = (~np.isnan(x)).sum(axis=1)
    outside = np.abs((np.sign(np.nan_to_num(score)) * (np.abs(score) > SHIFT_DEVIATIONS)).sum(1))
    shifted = ((outside == observed) & (observed > SHIFT_STEPS // 2)).any(axis=1)
    if not shifted.any():
        return []
    return [
        f"The last {SHIFT_STEPS} steps at {network.name_nodes(nodes[shifted])} lie far from the "
        "training mean, which this model's forecasts return to. To follow a new level, train with "
        "model=auto or Forecaster.fit."
    ]


def latest_faults(seen: Observations, graph: Graph, since: int = 0) -> list[list[float]]:
    """The position, node, variable and value of the last few faulty readings from `since` on."""
    node, step, variable = np.nonzero(find_faults(seen.x, graph))
    rows = np.column_stack([seen.positions[step], node, variable, seen.x[node, step, variable]])
    return sorted(rows[rows[:, 0] >= since].tolist(), reverse=True)[:NAMED_FAULTS]


def fault_notes(faults: list[list[float]], network: Network) -> list[str]:
    """A sentence on `latest_faults`. The least-squares fit and the filter use every reading."""
    if not faults:
        return []
    named = [
        f"{network.variables[int(variable)]} = {value:.7g} at {network.node_ids[int(node)]} on "
        f"{network.time(int(position))}"
        for position, node, variable, value in faults
    ]
    values = list(dict.fromkeys(fault[-1] for fault in faults))
    return [
        f"Far outside the node's range, with no such peak at its neighbours: {'; '.join(named)}. "
        "This model takes every reading as true, so distrust its forecasts there. Mark a faulty "
        f"one with {setting('missing', values)}, or train with model=auto, which leaves it out."
    ]

"""Fit every variable of a network, on a sample of its origins and nodes if it is large."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from tvlds.design.faults import fault_threshold, screen
from tvlds.design.links import find_leaders, patches
from tvlds.design.regressors import Regressors
from tvlds.design.shifts import shift_threshold
from tvlds.design.terms import Traits, propose_regressors
from tvlds.design.timeline import Timeline
from tvlds.errors import InputError
from tvlds.estimators.tuning.regression import ratio
from tvlds.forecasting.direct.choices import NODE_WISE, SCREENING, TOTAL_VARIATION, Choices
from tvlds.forecasting.direct.equation import Equation, terms_of
from tvlds.forecasting.direct.preparation import Preparation, Stretch, departures
from tvlds.forecasting.direct.regression import Regression
from tvlds.forecasting.direct.responses import fit_responses
from tvlds.forecasting.direct.rows import Folds, Rows
from tvlds.forecasting.direct.spread import Unrest
from tvlds.forecasting.direct.tied import subgraph
from tvlds.forecasting.neighbours import borrow
from tvlds.forecasting.observations import Observations
from tvlds.graph import Graph

# The shared coefficients are few, so this many pairs of a node and an origin settle them.
SAMPLE_ROWS, SAMPLE_NODES, FEWEST_SAMPLED_ORIGINS = 36_000, 400, 120


@dataclass(frozen=True)
class Labels:
    """The names of the variables and of the known inputs."""

    variables: Sequence[str]
    inputs: Sequence[str]


@dataclass(frozen=True, eq=False)
class Fit:
    """What a fit finds.

    Attributes:
        typical_inputs: each node's median of each input, [nodes, k]
        faults: the rows node, position, variable and value of the readings left out, [4, count]
        transitions: as `count_transitions` gives them, over all data so far
    """

    preparations: list[Preparation]
    equations: list[Equation]
    typical_inputs: np.ndarray
    faults: np.ndarray
    transitions: np.ndarray


@torch.no_grad()
def fit_network(
    seen: Observations, labels: Labels, timeline: Timeline, graph: Graph, choices: Choices
) -> Fit:
    """Fit on `seen`, which has all nodes at consecutive positions.

    Raises:
        InputError: if a variable has too few values
    """
    x = choices.transform(torch.from_numpy(seen.x)).numpy() if choices.log else seen.x
    steps, count = x.shape[1], graph.num_nodes
    inputs, known, typical = None, None, np.zeros((count, 0))
    if seen.inputs is not None:
        known = seen.inputs[:, :steps].astype(float, copy=False)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            typical = borrow(np.nanmedian(known, axis=1), graph)
        inputs = departures(torch.from_numpy(known), typical)
    phases = [season.phases(timeline, seen.start, seen.stop) for season in choices.seasons]

    series, outcomes, preparations, plans, faults = [], [], [], [], []
    for variable, name in enumerate(labels.variables):
        values = np.ascontiguousarray(x[..., variable])
        threshold = np.inf if SCREENING in choices.without else fault_threshold(values)
        wild, faulty = screen(values, graph, threshold, None if inputs is None else inputs.numpy())
        faults.append(list_faults(faulty, seen, variable))
        outcomes.append(np.where(faulty, np.nan, values) if faulty.any() else values)
        series.append(torch.from_numpy(np.where(wild, np.nan, values) if wild.any() else values))

        sample, origins, horizons = _sample(outcomes[-1], name, graph, choices)
        responses, rest = np.zeros((1, count, 0)), outcomes[-1]
        if known is not None and inputs is not None:
            responses = fit_responses(rest, known, phases, Folds.of(origins), graph)
            rest = rest - np.einsum("ltk,lk->lt", inputs.numpy(), responses[-1])
        shift = np.inf if SCREENING in choices.without else shift_threshold(rest)
        found = _persistence(rest[sample]), find_leaders(rest, graph), responses[-1]
        preparations.append(Preparation(threshold, shift, *found))
        plans.append((sample, origins, horizons, responses))

    stretch = Stretch(series, inputs, preparations, graph, choices.seasons, timeline, seen.start)
    equations = []
    for variable, plan in enumerate(plans):
        traits = Traits(
            choices.seasons,
            nonnegative=not (outcomes[variable] < 0).any(),
            others=[name for index, name in enumerate(labels.variables) if index != variable],
            inputs=labels.inputs,
            led=bool(preparations[variable].leaders.size),
            lags=choices.lags,
            intercept=choices.bias,
            steps=min(choices.steps, int(plan[2][-1])),
            reach=int(plan[2][-1]),
        )
        equations.append(
            _fit_variable(stretch, variable, outcomes[variable], traits, choices, *plan)
        )
    return Fit(preparations, equations, typical, np.hstack(faults), count_transitions(seen.x))


def list_faults(faulty: np.ndarray, seen: Observations, variable: int) -> np.ndarray:
    """The readings of one variable that `faulty`, [nodes, time], marks, as in `Fit.faults`."""
    node, step = np.nonzero(faulty)
    return np.stack([node, seen.start + step, 0 * node + variable, seen.x[node, step, variable]])


def count_transitions(x: np.ndarray) -> np.ndarray:
    """How often a variable of each node of `x`, [nodes, time, dim], has two values in a row."""
    seen = ~np.isnan(x)
    return (seen[:, 1:] & seen[:, :-1]).any(axis=-1).sum(axis=1)


def _fit_variable(
    stretch: Stretch,
    variable: int,
    outcomes: np.ndarray,
    traits: Traits,
    choices: Choices,
    sample: np.ndarray,
    origins: np.ndarray,
    horizons: np.ndarray,
    responses: np.ndarray,
) -> Equation:
    terms = terms_of(propose_regressors(traits))
    regressors = Regressors(tuple(term for term in terms if term.group not in choices.without))
    graph = stretch.graph
    if TOTAL_VARIATION in choices.without:
        graph = Graph.from_edge_index([], graph.num_nodes)
    block = stretch.block(sample, origins, horizons)
    rows = Rows(regressors, block, variable, outcomes[sample])
    regression = Regression(regressors, rows, choices.steps)
    if NODE_WISE not in choices.without and len(sample) > 1:
        regression.fit_gains(subgraph(graph, sample))
    if len(sample) < graph.num_nodes:
        blocks = stretch.blocks(origins, horizons[: len(regression.wanted)])
        owned = ((each.nodes[: each.size], each) for each in blocks)
        regression.extend_gains(
            ((nodes, Rows(regressors, each, variable, outcomes[nodes])) for nodes, each in owned),
            graph,
        )

    change, error = np.zeros((2, *rows.change.shape))
    if stretch.inputs is not None:
        inputs = stretch.inputs[sample].numpy()
        targets = np.minimum(origins[:, None] + horizons, inputs.shape[1] - 1)
        ahead, responses = inputs[:, targets], responses[:, sample]
        change = np.einsum("lthk,lk->htl", ahead - inputs[:, origins, None], responses[-1])
        for fold, part in enumerate(rows.folds.blocks):
            error[:, part] = np.einsum(
                "lthk,lk->htl", ahead[:, part], responses[-1] - responses[fold]
            )
    unrest = Unrest.of(block.pasts[variable], block.size)
    return regression.equation(unrest, traits.nonnegative, change, error)


def _sample(
    x: np.ndarray, name: str, graph: Graph, choices: Choices
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes, origins and horizons on which a variable's shared coefficients are fitted."""
    seen = ~np.isnan(x)
    usable = seen.sum(axis=1) >= 2
    if not usable.any():
        raise InputError(
            f"No node has two values of {name}, so there is nothing to learn from. Give a longer "
            "series, or leave that variable out."
        )
    nodes = np.arange(len(x)) if len(x) <= SAMPLE_NODES else patches(graph, usable, SAMPLE_NODES)
    observed = seen[nodes].any(axis=0)
    origins = choices.origins(observed)
    horizons = choices.horizons(origins, observed)
    if not horizons.size:
        raise InputError(
            f"The values of {name} lie too many steps apart to learn from. Use a coarser time step."
        )
    rows = SAMPLE_ROWS * min(12 / len(horizons), 1)
    wanted = max(int(rows / len(nodes)), FEWEST_SAMPLED_ORIGINS)
    if (
        len(origins) > wanted
    ):  # one at random from each stretch, since a stride could follow a season
        cuts = np.linspace(0, len(origins), wanted + 1).astype(int)
        origins = origins[np.random.default_rng(0).integers(cuts[:-1], cuts[1:])]
    return nodes, origins, horizons


def _persistence(x: np.ndarray) -> float:
    """The typical node's autocorrelation at one step."""
    seen = ~np.isnan(x)
    values = np.nan_to_num(x)
    centred = (values - ratio(values.sum(axis=1), seen.sum(axis=1))[:, None]) * seen
    variance = ratio(np.square(centred).sum(axis=1), seen.sum(axis=1))
    pairs = (seen[:, 1:] & seen[:, :-1]).sum(axis=1)
    if not (usable := (variance > 0) & (pairs > 0)).any():
        return 0.9
    steps = np.nansum(np.square(np.diff(x[usable], axis=1)), axis=1) / pairs[usable]
    return float(np.clip(np.median(1 - steps / (2 * variance[usable])), 0, 1))

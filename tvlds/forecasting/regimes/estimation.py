"""From a network's series to its regimes, in the dynamics and in the seasonal shape."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np

from tvlds.arguments import as_count
from tvlds.design.seasons import Season, resolve_seasons
from tvlds.design.timeline import Timeline
from tvlds.errors import InputError
from tvlds.forecasting.regimes.bootstrap import bootstrap
from tvlds.forecasting.regimes.dynamics import measure_dynamics
from tvlds.forecasting.regimes.evidence import Evidence
from tvlds.forecasting.regimes.partition import best_partition
from tvlds.forecasting.regimes.result import TOLERANCE, Regimes
from tvlds.forecasting.regimes.series import Series
from tvlds.forecasting.regimes.shapes import SHAPE_TOLERANCE, measure_shapes
from tvlds.graph import Graph
from tvlds.graph.edges import as_array

FEWEST_STEPS = 8
LEAST_CYCLES = 1.5  # a season seen less often is not told from a trend


def estimate_regimes(
    x: np.ndarray,
    graph: Graph,
    *,
    timeline: Timeline | None = None,
    start: int = 0,
    seasons: Sequence[Season] = (),
    inputs: np.ndarray | None = None,
    lags: int | None = None,
    tolerance: float = TOLERANCE,
    replicates: int | None = None,
    seed: int = 0,
) -> Regimes:
    """The regimes of `x`, [nodes, time, dim], in which NaN is missing.

    Args:
        timeline, start: the time axis, and the position of the first step on it
        seasons: searched for if there are none
        inputs: [nodes, time or more, k]; inputs[t] explains x[t]
        lags: of the dynamics that are compared; None chooses
        tolerance: neighbouring groups whose coefficients are this close form one regime
        replicates: bootstrap refits behind the stability; None is 100, and fewer if they are large

    Raises:
        InputError: if a setting is out of range, or `x` does not fit `graph`.
    """
    if not isinstance(tolerance, Real) or not float(tolerance) >= 0:
        raise InputError(f"tolerance is {tolerance!r}, but it must be a number, 0 or more.")
    replicates = None if replicates is None else as_count(replicates, "replicates", minimum=0)
    lags = None if lags is None else as_count(lags, "lags")
    x, timeline = as_array(x), timeline or Timeline(0, 1)
    if x.ndim != 3 or len(x) != graph.num_nodes:
        raise InputError(
            f"x has shape {list(x.shape)}, but it must be [{graph.num_nodes} nodes, time, dim]."
        )
    if (lacking := FEWEST_STEPS + (lags or 1) - x.shape[1]) > 0:
        x, inputs = (
            np.pad(x.astype(float), [(0, 0), (0, lacking), (0, 0)], constant_values=np.nan),
            None,
        )
    series, length = (
        Series.clean(x, None if inputs is None else as_array(inputs), graph),
        x.shape[1],
    )
    if not seasons:
        own = replace(timeline, origin=timeline.times(start, start + 1)[0]) if start else timeline
        seasons = resolve_seasons("auto", series.x.transpose(0, 2, 1), own)
    seasons = [season for season in seasons if LEAST_CYCLES * season.period <= length]
    phases = [(each.phases(timeline, start, start + length), each.period) for each in seasons]

    dynamics = measure_dynamics(series, phases, lags)
    regimes = _regimes(dynamics.evidence, graph, dynamics.units, tolerance, replicates, seed)
    seasonal = None
    if seasons:
        shapes, owner = measure_shapes(series, phases)
        units = np.ones(shapes.cross.shape[1:])
        seasonal = _regimes(shapes, graph, units, SHAPE_TOLERANCE, replicates, seed)
        seasonal = replace(seasonal, seasons=[seasons[number].name for number in owner])
    taken_out = ["level", "trend", *(_name(season) for season in seasons)]
    taken_out += ["other cycles"] * bool(dynamics.cycles) + ["inputs"] * bool(series.inputs.size)
    regimes = replace(regimes, accounted_for=[*taken_out, "faults"], seasonal=seasonal)
    return replace(regimes, notes=_notes(regimes, graph, series.used, dynamics.informed))


def _regimes(
    evidence: Evidence,
    graph: Graph,
    units: np.ndarray,
    tolerance: float,
    replicates: int | None,
    seed: int,
) -> Regimes:
    found = best_partition(evidence, graph, tolerance)
    labels = found.labels
    edges = graph.edges[:, (labels[graph.edges[0]] != labels[graph.edges[1]]) & (graph.weight > 0)]
    difference = np.subtract(*found.means[labels[edges]])
    entry = np.abs(difference).argmax(1)
    jump = difference[np.arange(len(entry)), entry]
    order = np.argsort(-np.abs(jump), kind="stable")
    edges, by_size = edges[:, order], np.argsort(-np.bincount(labels), kind="stable")
    stability, refits, patch = bootstrap(evidence, graph, found, edges, tolerance, replicates, seed)
    groups = np.argsort(by_size)[labels], found.means[by_size]
    boundaries = edges, entry[order], jump[order], stability
    return Regimes(*groups, *boundaries, units, tolerance, refits, evidence.block, patch)


def _name(season: Season) -> str:
    return f"the {season.name}" if season.calendar else f"the season of {season.name}"


def _notes(regimes: Regimes, graph: Graph, used: np.ndarray, informed: np.ndarray) -> list[str]:
    notes = []
    if not informed.any():
        notes.append("The series are too short or too regular to compare the nodes' dynamics.")
    elif not informed.all():
        notes.append(
            f"{(~informed).sum():,} of {len(informed):,} nodes have too little data to tell their "
            "dynamics. They are counted in a neighbour's regime."
        )
    if informed.any() and not used.all():
        notes.append(
            f"The regimes rest on {used.sum()} of the {len(used)} variables, as many nodes lack "
            "the others or have them constant."
        )
    if 1 < (parts := graph.components()[0]) < graph.num_nodes:
        notes.append(
            f"The graph has {parts:,} unconnected parts. A regime is connected, so each part "
            "counts as at least one."
        )
    shapes = regimes.seasonal
    if shapes is not None and shapes.stable.any():
        columns = shapes.entry[shapes.stable] % len(shapes.seasons)
        names = ", ".join(dict.fromkeys(shapes.seasons[column] for column in np.unique(columns)))
        notes.append(
            f"The seasonal shape ({names}) differs between {shapes.count:,} groups of nodes. That "
            "is not a difference in dynamics: seasonal_boundaries.csv lists it apart."
        )
    return notes

"""The Newton step on the fused groups, which merges some of them.

A step that gains too little is taken again with more damping. In the limit it is a step of
steepest descent, so the objective never rises.
"""

import numpy as np

from tvlds.solver.borders import list_borders
from tvlds.solver.elimination import first_width
from tvlds.solver.forces import collect_parts, measure_forces, sort_groups
from tvlds.solver.merge import Step, minimise_on_groups
from tvlds.solver.problem import Rows, Work
from tvlds.solver.runtime import fast_leaf, kernel, leaf
from tvlds.solver.system import System, new_system
from tvlds.solver.tools import indices

# Damping is relative to the metric. The least keeps singular systems solvable.
LEAST_DAMPING, RETRY_DAMPING, MOST_DAMPING = 1e-10, 1e-4, 1e6
LEAST_BOLDNESS, MOST_BOLDNESS = 0.03, 0.2
# A solve that takes longer than this is hard enough for eager merges to cost more than they save.
EAGER_ROUNDS = 8
# While groups still split, a step is solved only to this share of the last residual.
FIRST_ACCURACY, FORCING = 1e-4, 1e-2
# A step must gain this share of what a step of steepest descent promises.
SUFFICIENT = 1e-3


@kernel
def newton_steps(rows: Rows, work: Work, tol: float, max_iter: int, stop: np.ndarray) -> bool:
    """Close the last round, and take a step in each row that needs one. Return whether any did."""
    _, features, nodes = rows.x.shape
    stepped = False
    for r in range(len(rows.x)):
        progress, label, offset = work.progress[r], work.label[r], work.offset[r]
        if progress.active:
            _plan_round(rows, work, r, tol, max_iter)
        if not progress.active:
            continue
        trial, stepped = work.excess[r], True  # The excess is measured anew after the step.
        while True:
            system = new_system(rows.gram[r % len(rows.gram)], label, offset)
            _load(system, rows, work, r)
            borders = list_borders(rows.arcs, rows.flow[r], label, offset)
            boldness = progress.boldness
            eager = boldness == MOST_BOLDNESS and progress.rounds <= EAGER_ROUNDS
            # While the diagonal preconditions well, accuracy costs less than one more round.
            accuracy = progress.accuracy if progress.width else tol / 4
            step = minimise_on_groups(
                system, borders, progress.width, boldness, eager, accuracy, stop
            )
            progress.width = step.width
            progress.factors += step.factors
            if stop[0]:
                return False
            for j in range(features):
                group = step.group[offset[j] :]
                for node in range(nodes):
                    trial[j, node] = system.value[group[label[j, node]]]
            gain = -_objective_change(rows, work, r, trial, step.swapped)
            if gain >= SUFFICIENT * step.promise / features:
                _accept(rows, work, r, trial, step)
                progress.damping = max(progress.damping / 10, progress.least_damping)
                break
            if progress.damping > MOST_DAMPING:
                # Groups that differ by a rounding error block every step until they have merged.
                if step.size < offset[features]:
                    _accept(rows, work, r, trial, step)
                    progress.damping = RETRY_DAMPING
                break
            progress.damping = max(10 * progress.damping, RETRY_DAMPING)
            progress.boldness = max(boldness / 2, LEAST_BOLDNESS)
            progress.width = max(step.width, first_width(features))
        measure_forces(rows, work, r)
        sort_groups(rows, work, r, indices(nodes))
    return stepped


@leaf
def _plan_round(rows: Rows, work: Work, r: int, tol: float, max_iter: int) -> None:
    """Decide whether row r needs another round, and how accurate its step must be."""
    progress, features = work.progress[r], rows.x.shape[1]
    if progress.rounds == 0:
        least, accuracy = LEAST_DAMPING, FIRST_ACCURACY
        for j in range(features):
            if rows.lam[r, j] > 0:  # Where the data are flat, a weak penalty must carry a step far.
                least = min(least, LEAST_DAMPING * max(rows.strictness[r, j], 1e-2))
        progress.damping = progress.least_damping = least
        progress.boldness = MOST_BOLDNESS
    else:
        groups = work.offset[r, features]
        progress.kkt = collect_parts(rows, work, r)
        progress.active = progress.kkt > tol and progress.rounds < max_iter
        has_split = work.offset[r, features] > groups
        accuracy = min(progress.accuracy / 2, FORCING * progress.kkt) if has_split else 0.0
    progress.accuracy = max(accuracy, tol / 4)
    progress.rounds += progress.active


@leaf
def _load(system: System, rows: Rows, work: Work, r: int) -> None:
    """Sum the nodes' terms into their groups. Flows inside a group cancel."""
    _, _, _, extra, diagonal, rhs, unit, value = system
    _, features, nodes = rows.x.shape
    for j in range(features):
        label, x, cross = work.label[r, j], rows.x[r, j], rows.cross[r, j]
        gram = rows.gram[r % len(rows.gram), j * features + j]
        metric, outflow, units = (
            rows.metric[r % len(rows.metric), j],
            work.outflow[r, j],
            work.unit[r, j],
        )
        first, damping = work.offset[r, j], work.progress[r].damping
        for node in range(nodes):
            group, pull = first + label[node], damping * metric[node]
            value[group] = x[node]
            rhs[group] += cross[node] - outflow[node] + pull * x[node]
            diagonal[group] += gram[node] + pull
            extra[group] += pull
            unit[group] += units[node]


@fast_leaf
def _objective_change(rows: Rows, work: Work, r: int, trial: np.ndarray, swapped: bool) -> float:
    """Summed from differences, so that it keeps its sign far below the objective's rounding."""
    arcs, x, gram, total = rows.arcs, rows.x[r], rows.gram[r % len(rows.gram)], 0.0
    features, nodes = x.shape
    for j in range(features):
        outflow, force, flow, new, old = (
            work.outflow[r, j],
            work.force[r, j],
            rows.flow[r, j],
            trial[j],
            x[j],
        )
        for node in range(nodes):
            total += (outflow[node] - force[node]) * (new[node] - old[node])
        for k in range(j + 1):
            entry, share = gram[j * features + k], 0.5 if k == j else 1.0
            for node in range(nodes):
                total += (
                    share * entry[node] * (trial[k, node] - x[k, node]) * (new[node] - old[node])
                )
        for edge in range(len(arcs.tail) if swapped else 0):  # These now pull the other way.
            arc = arcs.forward[edge]
            pull = flow[arc] * (new[arcs.tail[edge]] - new[arcs.head[arc]])
            total += abs(pull) - pull
    return total


@leaf
def _accept(rows: Rows, work: Work, r: int, trial: np.ndarray, step: Step) -> None:
    """Move to `trial` and its groups."""
    arcs, offset = rows.arcs, work.offset[r]
    features, nodes = trial.shape
    for j in range(features):
        x, label, flow, outflow = (
            rows.x[r, j],
            work.label[r, j],
            rows.flow[r, j],
            work.outflow[r, j],
        )
        group = step.group[offset[j] :]
        offset[j] = first = group[0]
        for node in range(nodes):
            x[node], label[node] = trial[j, node], group[label[node]] - first
        for edge in range(len(arcs.tail) if step.swapped else 0):
            arc = arcs.forward[edge]
            u, v = arcs.tail[edge], arcs.head[arc]
            if flow[arc] * (x[u] - x[v]) < 0:
                flow[arcs.mate[arc]], flow[arc] = flow[arc], -flow[arc]
                outflow[u] += 2 * flow[arc]
                outflow[v] -= 2 * flow[arc]
    offset[features] = step.size

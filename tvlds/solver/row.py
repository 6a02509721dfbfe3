"""The active-set method for one row of A.

Each round takes a Newton step on the fused groups, which merges some, and then splits the groups
whose flows cannot hold them together. The flows are the dual variables: what they leave unbalanced
is the KKT residual. A step that gains too little is taken again with more damping, and in
that limit it is a step of steepest descent.
"""

from typing import NamedTuple

import numpy as np

from tvlds.solver.arcs import Arcs, label_groups
from tvlds.solver.borders import list_borders
from tvlds.solver.elimination import first_width
from tvlds.solver.flow import Network
from tvlds.solver.merge import Step, minimise_on_groups
from tvlds.solver.runtime import kernel, leaf
from tvlds.solver.split import split_groups
from tvlds.solver.system import System, new_system
from tvlds.solver.tools import Index, indices, zeros

# Damping is relative to the metric. The least keeps singular systems solvable.
LEAST_DAMPING, RETRY_DAMPING, MOST_DAMPING = 1e-10, 1e-4, 1e6
LEAST_BOLDNESS, MOST_BOLDNESS = 0.03, 0.2
# A solve that takes longer than this is hard enough for eager merges to cost more than they save.
EAGER_ROUNDS = 8
# While groups still split, a step is solved only to this share of the last residual.
FIRST_ACCURACY, FORCING = 1e-4, 1e-2
# A step must gain this share of what a step of steepest descent promises.
SUFFICIENT = 1e-3


class Row(NamedTuple):
    """Minimise Σ_l (½ xₗᵀ Gₗ xₗ − cₗᵀ xₗ) + Σ_j Σ_edges lam[j] weight[j] |xₗⱼ − xₖⱼ|.

    Attributes:
        gram: [nodes, features · features]
        cross: [features, nodes]
        metric: the Gram diagonals, kept away from zero, [features, nodes]
        strictness: the share of `cross` that a residual is relative to, [features]
        lam: [features]
        weight: [1 or features, arcs]
        x: the start, and then the solution, [features, nodes]
        flow: likewise, [features, arcs]
    """

    arcs: Arcs
    gram: np.ndarray
    cross: np.ndarray
    metric: np.ndarray
    strictness: np.ndarray
    lam: np.ndarray
    weight: np.ndarray
    x: np.ndarray
    flow: np.ndarray


class Balance(NamedTuple):
    """At the optimum force = outflow. Each is [features, nodes].

    Attributes:
        force: minus the gradient of the data term.
        outflow: the sum of the flows that leave the node.
        unit: the size of force that their difference is relative to.
    """

    force: np.ndarray
    outflow: np.ndarray
    unit: np.ndarray


@kernel
def solve_row(
    row: Row, rescale: np.ndarray, tol: float, max_iter: int, stop: np.ndarray
) -> tuple[float, int]:
    """Solve in place, from flows multiplied by `rescale`. Return the residual and the rounds."""
    arcs, gram, _, metric, strictness, lam, weight, x, flow = row
    features, nodes = x.shape
    label, offset = np.empty(x.shape, Index), indices(features + 1)
    balance = Balance(np.empty(x.shape), np.empty(x.shape), np.empty(x.shape))
    force, outflow, unit = balance
    trial, excess = np.empty(x.shape), zeros(nodes)
    offset[0], least = 0, LEAST_DAMPING
    for j in range(features):
        if lam[j] > 0:  # Where the data are flat, a weak penalty must still carry a step far.
            least = min(least, LEAST_DAMPING * max(strictness[j], 1e-2))
        weights = weight[j % len(weight)]
        offset[j + 1] = offset[j] + label_groups(arcs, x[j], lam[j], weights, label[j])
        _fit_flows(Network(arcs, lam[j], weights, flow[j], outflow[j]), x[j], rescale[j])
    _measure_forces(row, balance)

    damping, boldness, accuracy = least, MOST_BOLDNESS, max(FIRST_ACCURACY, tol / 4)
    kkt, rounds, width = np.inf, 0, np.int64(0)
    while kkt > tol and rounds < max_iter:
        rounds += 1
        while True:
            system = new_system(gram, label, offset)
            _load(system, row, balance, label, offset, damping)
            borders = list_borders(arcs, flow, label, offset)
            eager = boldness == MOST_BOLDNESS and rounds <= EAGER_ROUNDS
            step = minimise_on_groups(system, borders, width, boldness, eager, accuracy, stop)
            width = step.width
            if stop[0]:
                return np.inf, rounds
            for j in range(features):
                for node in range(nodes):
                    trial[j, node] = system.value[step.group[offset[j] + label[j, node]]]
            gain = -_objective_change(row, balance, trial, step.swapped)
            if gain >= SUFFICIENT * step.promise / features:
                _accept(row, balance, trial, step, label, offset)
                damping = max(damping / 10, least)
                break
            if damping > MOST_DAMPING:
                break
            damping, boldness = max(10 * damping, RETRY_DAMPING), max(boldness / 2, LEAST_BOLDNESS)
            width = max(width, first_width(features))

        _measure_forces(row, balance)
        kkt, before, first = 0.0, np.int64(offset[features]), np.int64(0)
        for j in range(features):
            for node in range(nodes):
                excess[node] = force[j, node] - outflow[j, node]
            network = Network(arcs, lam[j], weight[j % len(weight)], flow[j], excess)
            groups, first = offset[j + 1] - first, np.int64(offset[j + 1])
            groups, residual = split_groups(
                network, metric[j], unit[j], label[j], groups, tol / 4, stop
            )
            for node in range(nodes):
                outflow[j, node] = force[j, node] - excess[node]
            offset[j + 1] = offset[j] + groups
            kkt = max(kkt, residual)
        accuracy = min(accuracy / 2, FORCING * kkt) if offset[features] > before else 0.0
        accuracy = max(accuracy, tol / 4)
    return (np.inf if stop[0] else kkt), rounds


@leaf
def _fit_flows(network: Network, value: np.ndarray, rescale: float) -> None:
    """Saturate the edges between groups, clip the others, and sum each node's outflow."""
    arcs, lam, weight, flow, outflow = network
    for node in range(len(value)):
        total = 0.0
        for arc in range(arcs.start[node], arcs.start[node + 1]):
            capacity, gap = lam * weight[arc], value[node] - value[arcs.head[arc]]
            wanted = rescale * flow[arc] if gap == 0 else gap * np.inf
            flow[arc] = min(max(wanted, -capacity), capacity)
            total += flow[arc]
        outflow[node] = total


@leaf
def _measure_forces(row: Row, balance: Balance) -> None:
    """A node's unit is the size of its own terms, plus the typical size for its metric."""
    features, nodes = row.x.shape
    for j in range(features):
        size = mass = 0.0
        for node in range(nodes):
            total = terms = 0.0
            for k in range(features):
                term = row.gram[node, Index(j * features + k)] * row.x[k, node]
                total += term
                terms += abs(term)
            balance.force[j, node] = row.cross[j, node] - total
            # Enough of G x to cover its rounding; too little for a runaway x to pass as converged.
            balance.unit[j, node] = row.strictness[j] * abs(row.cross[j, node]) + 1e-3 * terms
            size += balance.unit[j, node]
            mass += row.metric[j, node]
        typical = size / mass if size > 0 else 1.0
        for node in range(nodes):
            balance.unit[j, node] += typical * row.metric[j, node]


@leaf
def _load(
    system: System,
    row: Row,
    balance: Balance,
    label: np.ndarray,
    offset: np.ndarray,
    damping: float,
) -> None:
    """Sum the nodes' terms into their groups. Flows inside a group cancel."""
    features, nodes = label.shape
    for j in range(features):
        for node in range(nodes):
            group, pull = offset[j] + label[j, node], damping * row.metric[j, node]
            system.value[group] = x = row.x[j, node]
            system.rhs[group] += row.cross[j, node] - balance.outflow[j, node] + pull * x
            system.diagonal[group] += row.gram[node, Index(j * features + j)] + pull
            system.extra[group] += pull
            system.unit[group] += balance.unit[j, node]


@leaf
def _objective_change(row: Row, balance: Balance, trial: np.ndarray, swapped: bool) -> float:
    """Summed from differences, so that it keeps its sign far below the objective's rounding."""
    arcs, x, total = row.arcs, row.x, 0.0
    features, nodes = x.shape
    for j in range(features):
        for node in range(nodes):
            slope = balance.outflow[j, node] - balance.force[j, node]
            for k in range(features):
                slope += row.gram[node, Index(j * features + k)] * (trial[k, node] - x[k, node]) / 2
            total += slope * (trial[j, node] - x[j, node])
        for edge in range(len(arcs.tail) if swapped else 0):  # These now pull the other way.
            arc = arcs.forward[edge]
            gap = trial[j, arcs.tail[edge]] - trial[j, arcs.head[arc]]
            total -= 2 * min(row.flow[j, arc] * gap, 0.0)
    return total


@leaf
def _accept(
    row: Row,
    balance: Balance,
    trial: np.ndarray,
    step: Step,
    label: np.ndarray,
    offset: np.ndarray,
) -> None:
    """Move to `trial` and its groups."""
    arcs, flow, group = row.arcs, row.flow, step.group
    for j in range(len(label)):
        for node in range(label.shape[1]):
            row.x[j, node] = trial[j, node]
            label[j, node] = group[offset[j] + label[j, node]] - group[offset[j]]
        offset[j] = group[offset[j]]
        for edge in range(len(arcs.tail) if step.swapped else 0):
            arc = arcs.forward[edge]
            u, v = arcs.tail[edge], arcs.head[arc]
            if flow[j, arc] * (trial[j, u] - trial[j, v]) < 0:
                flow[j, arcs.mate[arc]], flow[j, arc] = flow[j, arc], -flow[j, arc]
                balance.outflow[j, u] += 2 * flow[j, arc]
                balance.outflow[j, v] -= 2 * flow[j, arc]
    offset[len(label)] = step.size

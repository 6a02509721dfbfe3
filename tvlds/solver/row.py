"""The active-set method for one row of A."""

import numpy as np

from tvlds.solver.arcs import Arcs, Index, indices, label_groups
from tvlds.solver.merge import newton_on_groups
from tvlds.solver.runtime import kernel, leaf
from tvlds.solver.split import split_groups
import os
LEVELS = int(os.environ.get("LEVELS", 1000))
FORCE = float(os.environ.get("FORCE", 1e-2))
SKIP = float(os.environ.get("SKIP", 0))
KEEP = float(os.environ.get("KEEP", 1))
UP = float(os.environ.get("UP", 10))
DOWN = float(os.environ.get("DOWN", 10))
JUMP = float(os.environ.get("JUMP", 1e-4))
LEAST_DAMPING = 1e-10


@leaf
def fit_flows(arcs, value, lam, weight, rescale, flow, outflow):
    for node in range(len(value)):
        total = 0.0
        for arc in range(arcs.start[node], arcs.start[node + 1]):
            capacity, gap = lam * weight[arc], value[node] - value[arcs.head[arc]]
            inside = min(max(rescale * flow[arc], -capacity), capacity)
            flow[arc] = inside if gap == 0 else np.copysign(capacity, gap)
            total += flow[arc]
        outflow[node] = total


@leaf
def forces(gram, cross, metric, x, force, unit):
    features, nodes = x.shape
    for j in range(features):
        size = mass = 0.0
        for node in range(nodes):
            total = terms = 0.0
            for k in range(features):
                term = gram[node, Index(j * features + k)] * x[k, node]
                total += term
                terms += abs(term)
            force[j, node] = cross[j, node] - total
            unit[j, node] = abs(cross[j, node]) + 1e-3 * terms
            size += unit[j, node]
            mass += metric[j, node]
        typical = size / mass if size > 0 else 1.0
        for node in range(nodes):
            unit[j, node] += typical * metric[j, node]


@leaf
def change(gram, force, outflow, flow, arcs, x, trial, merged):
    features, nodes = x.shape
    total = 0.0
    for j in range(features):
        for node in range(nodes):
            slope = -force[j, node]
            for k in range(features):
                slope += 0.5 * gram[node, Index(j * features + k)] * (trial[k, node] - x[k, node])
            total += (slope + outflow[j, node]) * (trial[j, node] - x[j, node])
    # Sum of flow × change in gap is the change in the penalty: an edge either keeps its sign and
    # its saturated flow, or ends fused, having begun fused or saturated.
    return total


@kernel
def solve_row(arcs, gram, cross, metric, lam, weight, rescale, x, flow, tol, max_iter, stop, stats):
    features, nodes = x.shape
    label, merged = np.empty((features, nodes), Index), np.empty((features, nodes), Index)
    outflow, force, unit = np.empty((features, nodes)), np.empty((features, nodes)), np.empty((features, nodes))
    trial = np.empty((features, nodes))
    offset = indices(features + 1)
    offset[0] = 0
    for j in range(features):
        w = weight[j % len(weight)]
        offset[j + 1] = offset[j] + label_groups(arcs, x[j], lam[j], w, label[j])
        fit_flows(arcs, x[j], lam[j], w, rescale[j] ** KEEP, flow[j], outflow[j])
    forces(gram, cross, metric, x, force, unit)
    damping, kkt, accuracy = LEAST_DAMPING, np.inf, 1e-4
    rounds = 0
    while rounds < max_iter and not stop[0]:
        rounds += 1
        while True:
            fresh = newton_on_groups(
                arcs, gram, cross, flow, outflow, metric, unit, x, label, offset, damping, accuracy, trial, merged, stop, stats
            )
            if stop[0]:
                return kkt, rounds
            if change(gram, force, outflow, flow, arcs, x, trial, merged) <= 0:
                for j in range(features):
                    for node in range(nodes):
                        x[j, node] = trial[j, node]
                label, merged, offset = merged, label, fresh
                damping = max(damping / DOWN, LEAST_DAMPING)
                break
            stats[2] += 1
            if damping > 1e6:
                break
            damping = max(UP * damping, JUMP)
        forces(gram, cross, metric, x, force, unit)
        before, kkt, first = offset[features], 0.0, 0
        skip = max(0.25 * tol, SKIP * accuracy)
        for j in range(features):
            excess = trial[j]
            for node in range(nodes):
                excess[node] = force[j, node] - outflow[j, node]
            groups, residual = split_groups(
                arcs, lam[j], weight[j % len(weight)], flow[j], excess, metric[j], unit[j], label[j],
                np.int64(offset[j + 1] - first), np.int64(LEVELS), skip, stop,
            )
            for node in range(nodes):
                outflow[j, node] = force[j, node] - excess[node]
            first = offset[j + 1]
            offset[j + 1] = offset[j] + groups
            kkt = max(kkt, residual)
        if stats[3]:
            print(rounds, before, offset[features] - before, kkt, damping, stats[0], stats[1], stats[2])
        if kkt <= tol:
            break
        accuracy = max(0.25 * tol, FORCE * kkt if offset[features] > before else 0.0)
    return kkt, rounds

"""Minimise on the current groups, merging those that meet.

With the groups and the signs between them fixed, the objective is quadratic. Its minimiser may put
two neighbouring groups in the wrong order. They merge, those that would meet first going first,
and the smaller system is solved again.
"""

import numpy as np

from tvlds.solver.arcs import Arcs, find, indices, sort_by_key, zeros
from tvlds.solver.linear import conjugate_gradients, gather_cells
from tvlds.solver.runtime import inner, leaf
import os
RED = float(os.environ.get("RED", 0.03))
LIM = int(os.environ.get("LIM", 50))
PASSES = int(os.environ.get("PASSES", 1))
TIMES = 64


@inner
def newton_on_groups(
    arcs, gram, cross, flow, outflow, metric, unit, x, label, offset, damping, tol, trial, merged, stop, stats
):
    features, nodes = label.shape
    size = np.int64(offset[features])
    value, rhs, diagonal = zeros(size), zeros(size), zeros(size)
    extra, scale, origin = zeros(size), zeros(size), zeros(size)
    for j in range(features):
        for node in range(nodes):
            group = offset[j] + label[j, node]
            pull = damping * metric[j, node]
            value[group] = origin[group] = x[j, node]
            rhs[group] += cross[j, node] - outflow[j, node] + pull * x[j, node]
            diagonal[group] += gram[node, j * features + j] + pull
            extra[group] += pull
            scale[group] += unit[j, node]
    blocks, members, cells = gather_cells(gram, label, offset)

    upper, lower = indices(features * len(arcs.first) + 1), indices(features * len(arcs.first) + 1)
    borders = 0
    for j in range(features):
        for edge in range(len(arcs.first)):
            a, b = label[j, arcs.first[edge]], label[j, arcs.second[edge]]
            carried = flow[j, arcs.forward[edge]]
            upper[borders] = offset[j] + (a if carried > 0 else b)
            lower[borders] = offset[j] + (b if carried > 0 else a)
            borders += (a != b) & (carried != 0)

    current, parent, renamed = indices(size), indices(size), indices(size)
    for group in range(size):
        current[group] = group
    crossed, time = indices(borders + 1), indices(borders)
    spent = 0
    reduction = RED
    while not stop[0]:
        error, steps = conjugate_gradients(
            blocks, members, cells, features, extra, diagonal, rhs, scale, value, size, tol, reduction, LIM + spent, stop
        )
        stats[0] += 1
        stats[1] += steps
        count = 0
        for border in range(borders):
            crossed[count] = border
            count += value[upper[border]] - value[lower[border]] <= 1e-15 * abs(value[upper[border]])
        if count == 0:
            spent += steps
            reduction = 0.0
            if error <= tol or steps == 0 or spent > 20 * LIM + 2 * size:
                break
            continue
        reduction = RED
        for place in range(count):
            a, b = upper[crossed[place]], lower[crossed[place]]
            gap = max(origin[a] - origin[b], 0.0)
            share = gap / (gap + abs(value[b] - value[a]) + 1e-300)
            time[place] = min(max(TIMES - 1 + 3 * np.log2(share + 1e-30), 0), TIMES - 1)
        _, order = sort_by_key(time, count, TIMES)
        for group in range(size):
            parent[group] = group
        for place in order:
            a, b = find(parent, upper[crossed[place]]), find(parent, lower[crossed[place]])
            if a != b and value[a] - value[b] <= 1e-15 * abs(value[a]):
                a, b = min(a, b), max(a, b)
                parent[b] = a
                diagonal[a] += diagonal[b]
                value[a] += (value[b] - value[a]) * diagonal[b] / diagonal[a]
                origin[a] += (origin[b] - origin[a]) * diagonal[b] / diagonal[a]
                rhs[a] += rhs[b]
                extra[a] += extra[b]
                scale[a] += scale[b]
        kept = 0
        for group in range(size):
            if parent[group] == group:
                renamed[group] = kept
                value[kept], origin[kept], rhs[kept] = value[group], origin[group], rhs[group]
                diagonal[kept], extra[kept], scale[kept] = diagonal[group], extra[group], scale[group]
                kept += 1
            else:
                renamed[group] = renamed[parent[group]]
        size = kept
        for place in range(cells * features):
            members[place] = renamed[members[place]]
        for group in range(len(current)):
            current[group] = renamed[current[group]]
        kept = 0
        for border in range(borders):
            a, b = renamed[upper[border]], renamed[lower[border]]
            upper[kept], lower[kept] = a, b
            kept += a != b
        borders = kept

    fresh = indices(features + 1)
    fresh[features] = size
    for j in range(features):
        fresh[j] = current[offset[j]]
        for node in range(nodes):
            group = current[offset[j] + label[j, node]]
            trial[j, node], merged[j, node] = value[group], group - fresh[j]
    return fresh

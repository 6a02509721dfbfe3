"""The smallest λ at which one coefficient stays fused."""

import numpy as np

from tvlds.solver.arcs import Arcs
from tvlds.solver.flow import Network, minimum_cut, new_scratch
from tvlds.solver.forest import ROOT, grow_forest, sweep
from tvlds.solver.runtime import kernel
from tvlds.solver.tools import indices, zeros


@kernel
def fusion_threshold(
    arcs: Arcs, weight: np.ndarray, force: np.ndarray, flow: np.ndarray, stop: np.ndarray
) -> float:
    """The least capacity at which the edges carry `force`; `flow`, from zero, then does.

    That is the largest ratio of a set's force to the weight of its boundary. Dinkelbach's method
    raises the capacity to the ratio of the best part of each minimum cut, until there is no cut.
    """
    size, lam = len(force), 0.0
    scratch, nodes, part_of, excess = new_scratch(size), indices(size), indices(size), zeros(size)
    link = indices(size)
    for node in range(size):
        nodes[node], link[node], excess[node] = node, ROOT, force[node]
    while not stop[0]:
        network = Network(arcs, lam, weight, flow, excess)
        grow_forest(network, nodes, link, np.inf, scratch)
        sweep(network, nodes, link)
        parts = minimum_cut(network, nodes, scratch, stop)
        part = 0
        for place in range(size):
            part += place == scratch.spare[part]
            part_of[nodes[place]] = part
        stuck, boundary = zeros(parts), zeros(parts)
        for node in range(size):
            stuck[part_of[node]] += excess[node]
            for arc in range(arcs.start[node], arcs.start[node + 1]):
                if part_of[arcs.head[arc]] != part_of[node]:
                    boundary[part_of[node]] += weight[arc]
        rise = 0.0
        for part in range(parts):
            if boundary[part] > 0:
                rise = max(rise, abs(stuck[part]) / boundary[part])
        lam += rise
        if rise <= 1e-9 * lam:
            break
    return lam

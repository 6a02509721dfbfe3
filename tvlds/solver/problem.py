"""A batch of rows of A, and the arrays that the kernels keep for it during a solve."""

from typing import NamedTuple

import numpy as np

from tvlds.solver.arcs import Arcs
from tvlds.solver.tools import Index


class Rows(NamedTuple):
    """Minimise Σ_l (½ xₗᵀ Gₗ xₗ − cₗᵀ xₗ) + Σ_j Σ_edges lam[j] weight[j] |xₗⱼ − xₖⱼ| in each row.

    Attributes:
        gram: [1 or rows, features · features, nodes]
        metric: the Gram diagonals, kept away from zero, [1 or rows, features, nodes]
        weight: [1 or rows, 1 or features, 1 or arcs]
        cross: [rows, features, nodes]
        strictness: the share of `cross` that a residual is relative to, [rows, features]
        lam: [rows, features]
        x: the start, and then the solution, [rows, features, nodes]
        flow: likewise, [rows, features, arcs]
        order, link: the groups' spanning forests (see forest.py), [rows, features, nodes]
    """

    arcs: Arcs
    gram: np.ndarray
    metric: np.ndarray
    weight: np.ndarray
    cross: np.ndarray
    strictness: np.ndarray
    lam: np.ndarray
    x: np.ndarray
    flow: np.ndarray
    order: np.ndarray
    link: np.ndarray

    def part(self, rows: slice) -> "Rows":
        """A view of some of the rows."""
        return Rows(self.arcs, *(each[rows] if len(each) > 1 else each for each in self[1:]))


PROGRESS = np.dtype(
    [(name, np.float64) for name in ("kkt", "damping", "least_damping", "boldness", "accuracy")]
    + [(name, np.int64) for name in ("active", "rounds", "width", "factors")]
)


class Work(NamedTuple):
    """The state of the active-set method. Arrays are [rows, features, nodes] unless stated.

    Attributes:
        force: minus the gradient of the data term.
        outflow: the sum of the flows that leave the node.
        excess: force − outflow, which is zero at the optimum.
        unit: the size of force that the excess is relative to.
        residual: each group's KKT residual.
        label, offset: a node's group is offset[r, j] + label[r, j, node]; [rows, features + 1]
        start: where each group begins in `Rows.order`, [rows, features, nodes + 2]
        progress: one PROGRESS record per row.
    """

    force: np.ndarray
    outflow: np.ndarray
    excess: np.ndarray
    unit: np.ndarray
    residual: np.ndarray
    label: np.ndarray
    offset: np.ndarray
    start: np.ndarray
    progress: np.ndarray


def new_work(rows: int, features: int, nodes: int) -> Work:
    force, outflow, excess, unit, residual = np.empty((5, rows, features, nodes))
    label, offset = np.empty((rows, features, nodes), Index), np.zeros((rows, features + 1), Index)
    start = np.empty((rows, features, nodes + 2), Index)
    return Work(
        force, outflow, excess, unit, residual, label, offset, start, np.zeros(rows, PROGRESS)
    )

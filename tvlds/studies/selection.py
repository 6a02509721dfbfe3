"""Fit any of the estimators as the paper does: along a path, keeping the best on validation."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tvlds.design.moments import Moments
from tvlds.errors import InputError
from tvlds.estimators.fitting import make_solver
from tvlds.graph import Graph


@dataclass(frozen=True, eq=False)
class Estimate:
    """The chosen coefficients [nodes, dim, features], their λ, and the worst KKT residual met."""

    coef: np.ndarray
    lam: float
    kkt: float


def select(
    method: str,
    train: Moments,
    validation: Moments | Callable[[np.ndarray], float],
    graph: Graph,
    *,
    spacing: float = 2.0,
    resolution: float = 1.1,
) -> Estimate:
    """Walk the whole path of `method`, then bisect around the best λ.

    The penalties' paths span very different ranges, so an equal number of points would tune some
    more finely than others; they get an equal spacing instead. A solve that fails raises.

    Args:
        method: any value of `penalty=`
        validation: held-out transitions, or a function from coefficients to an error
        spacing: the largest ratio of one λ of the path to the next
        resolution: stop when the best λ is within this factor of both its neighbours
    """
    for name, value in (("spacing", spacing), ("resolution", resolution)):
        if not (isinstance(value, int | float) and value > 1):
            raise InputError(f"{name} is {value!r}, but it is a ratio of λs and must exceed 1.")
    error_of = _one_step_error(validation) if isinstance(validation, Moments) else validation
    solver = make_solver(method, train, graph)
    best, least, worst_kkt = None, np.inf, 0.0

    def visit(lam: float) -> None:
        nonlocal best, least, worst_kkt
        solution = solver.solve(lam)
        solution.check()
        worst_kkt = max(worst_kkt, solution.kkt)
        error = error_of(solution.coef)
        if error < least:
            best, least = (solution.coef.copy(), float(lam)), error

    high, low = solver.lam_range(1.0)
    count = math.ceil(math.log(high / low, spacing)) + 1 if high > low > 0 else 1
    lams = np.geomspace(high, low, count) if count > 1 else np.array([high])
    for lam in lams:
        visit(lam)
    if best is None:
        raise InputError(f"No fit of {method} has a finite validation error. Add validation data.")
    step = lams[0] / lams[1] if len(lams) > 1 else 1.0
    while step > resolution:
        step, centre = step**0.5, best[1]
        for lam in (centre * step, centre / step):
            if lams[-1] < lam < lams[0]:
                visit(lam)
    return Estimate(*best, worst_kkt)


def _one_step_error(validation: Moments) -> Callable[[np.ndarray], float]:
    """The squared error up to a constant, in NumPy: tensors would cost more than a small solve."""
    if not validation.count.any():
        raise InputError("The validation period has no complete transition. Make it longer.")
    gram, cross = validation.gram.numpy(), validation.cross.numpy()
    return lambda coef: float(((coef @ gram - 2 * cross) * coef).sum())

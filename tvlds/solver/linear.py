"""Preconditioned conjugate gradients on the groups."""

import numpy as np

from tvlds.solver.elimination import factorise, precondition
from tvlds.solver.runtime import fast_leaf, inner, leaf
from tvlds.solver.system import System, multiply
from tvlds.solver.tools import zeros


@inner
def conjugate_gradients(
    system: System,
    size: int,
    width: int,
    tol: float,
    reduction: float,
    patience: float,
    stop: np.ndarray,
) -> tuple[float, bool]:
    """Improve system.value until max |residual| / unit is below `tol` or falls by `reduction`.

    Returns that error, and whether it gave up because progress was slow.

    Args:
        width: of the preconditioner; see `factorise`.
        patience: the iterations allowed at the start, and for each digit gained.
    """
    value = system.value
    residual, direction, image, weight = zeros(size), zeros(size), zeros(size), zeros(size)
    multiply(system, value, image)
    for i in range(size):
        weight[i], residual[i] = 1 / system.unit[i], system.rhs[i]
    error = _advance(value, residual, direction, image, weight, 1.0)
    target = max(tol, reduction * error)
    if error <= target:
        return error, False
    factor = factorise(system, size, width)
    steps, previous, first, least = 0, np.inf, error, error
    while error > target and not stop[0]:
        if steps > patience * (1 + np.log10(first / least)):
            return error, True
        precondition(factor, residual, image)
        energy = _dot(residual, image)
        momentum = energy / previous
        for i in range(size):
            direction[i] = image[i] + momentum * direction[i]
        multiply(system, direction, image)
        curvature = _dot(direction, image)
        if not curvature > 0:
            return error, True
        error = _advance(value, residual, direction, image, weight, energy / curvature)
        steps, previous, least = steps + 1, energy, min(least, error)
    return error, False


@fast_leaf
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@leaf
def _advance(
    value: np.ndarray,
    residual: np.ndarray,
    direction: np.ndarray,
    image: np.ndarray,
    weight: np.ndarray,
    length: float,
) -> float:
    """Step along `direction`, and return the largest weighted residual."""
    largest = 0
    for i in range(len(residual)):
        value[i] += length * direction[i]
        residual[i] -= length * image[i]
        # Positive floats sort as their bits do, and only an integer maximum is vectorised.
        largest = max(largest, int(np.float64(abs(residual[i]) * weight[i]).view(np.int64)))
    return np.int64(largest).view(np.float64)

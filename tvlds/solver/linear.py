"""Preconditioned conjugate gradients on the groups."""

import numpy as np

from tvlds.solver.elimination import factorise, precondition
from tvlds.solver.runtime import inner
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
    error = 0.0
    for i in range(size):
        weight[i] = 1 / system.unit[i]
        residual[i] = system.rhs[i] - image[i]
        error = max(error, abs(residual[i]) * weight[i])
    target = max(tol, reduction * error)
    if error <= target:
        return error, False
    factor = factorise(system, size, width)
    steps, previous, first, least = 0, np.inf, error, error
    while error > target and not stop[0]:
        if steps > patience * (1 + np.log10(first / least)):
            return error, True
        precondition(factor, residual, image)
        energy = curvature = 0.0
        for i in range(size):
            energy += residual[i] * image[i]
        for i in range(size):
            direction[i] = image[i] + energy / previous * direction[i]
        multiply(system, direction, image)
        for i in range(size):
            curvature += direction[i] * image[i]
        if not curvature > 0:
            return error, True
        length, previous, error = energy / curvature, energy, 0.0
        for i in range(size):
            value[i] += length * direction[i]
            residual[i] -= length * image[i]
            error = max(error, abs(residual[i]) * weight[i])
        steps, least = steps + 1, min(least, error)
    return error, False

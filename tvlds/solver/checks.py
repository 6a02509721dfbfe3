"""Check what a solver is given."""

from typing import Any

import numpy as np

from tvlds.errors import InputError
from tvlds.graph.edges import as_array
from tvlds.solver.runtime import for_kernel


def checked_lam(lam: Any, shape: tuple[int, ...], name: str = "lam") -> np.ndarray:
    """Finite, non-negative penalties, broadcast to `shape`."""
    try:
        values = as_array(lam).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is {lam!r}, but it must be a number or a tensor.") from error
    valid = (values >= 0) & (values < np.inf)
    if not valid.all():
        raise InputError(
            f"{name} must be finite and not negative, but it holds {values[~valid].flat[0]}."
        )
    result = np.empty(shape)
    try:
        np.copyto(result, values)
    except ValueError as error:
        raise InputError(
            f"{name} has shape {list(values.shape)}, which does not broadcast to {list(shape)}. "
            "One node's coefficients are [dim, features], with the bias as the last feature."
        ) from error
    return result


def checked_statistics(gram: Any, cross: Any, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Finite float64 statistics: gram as [1 or dim, nodes, features, features], and cross."""
    gram, cross = (for_kernel(as_array(each)) for each in (gram, cross))
    if cross.ndim != 3 or len(cross) != nodes or cross.size == 0:
        raise InputError(
            f"cross must have shape [{nodes}, dim, features], not {list(cross.shape)}."
        )
    _, dim, features = cross.shape
    shared = (nodes, features, features)
    if gram.shape not in (shared, (dim, *shared)):
        raise InputError(
            f"gram must have shape {list(shared)} to match cross, not {list(gram.shape)}."
        )
    gram = gram.reshape(-1, *shared)
    for name, values in (("gram", gram.swapaxes(0, 1)), ("cross", cross)):
        if not np.isfinite(values).all():
            raise InputError(
                f"{name} is not finite at node {np.argwhere(~np.isfinite(values))[0, 0]}."
            )
    negative = np.einsum("rljj->lrj", gram) < 0
    if negative.any():
        raise InputError(
            f"gram has a negative diagonal at node {np.argwhere(negative)[0, 0]}. "
            "Each node's matrix must be positive semidefinite, as Σ z zᵀ is."
        )
    return gram, cross

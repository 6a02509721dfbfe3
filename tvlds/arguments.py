"""Checks of the arguments that the layers, the optimizers and the functions share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tvlds.errors import InputError


def as_tensor(values: Any) -> Tensor:
    """A tensor that shares an array's memory where torch allows it."""
    if isinstance(values, Tensor):
        return values
    array = np.asarray(values)
    if torch.compiler.is_compiling():
        return torch.from_numpy(array)
    if not array.flags.writeable or any(stride < 0 for stride in array.strides):
        array = array.copy()
    return torch.from_numpy(array)


def as_float_series(x: Any, name: str = "x") -> Tensor:
    """Check the type and shape of a series, without reading its values."""
    try:
        series = as_tensor(x)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a tensor or an array of numbers, not {type(x).__name__}. "
            "For a PyG Data object, pass its .x."
        ) from error
    if series.ndim < 3 or series.shape[-1] == 0 or series.shape[-3] == 0:
        hint = f" For one variable, pass {name}[..., None]." if series.ndim == 2 else ""
        raise InputError(
            f"{name} must have shape [..., nodes, time, dim], not {list(series.shape)}.{hint}"
        )
    if series.is_complex():
        raise InputError(f"{name} is complex. Pass real and imaginary parts as two variables.")
    return series if series.is_floating_point() else series.double()


def as_series(x: Any, name: str = "x") -> Tensor:
    """Check a series, [..., nodes, time, dim], in which NaN means missing."""
    series = as_float_series(x, name)
    infinite = series.isinf()
    if infinite.any():
        *_, node, time, variable = infinite.nonzero()[0].tolist()
        raise InputError(
            f"{name} is infinite at node {node}, time {time}, variable {variable}. "
            "Mark missing values with NaN."
        )
    return series


def as_count(value: Any, name: str, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, (int, np.integer)) or value < minimum:
        raise InputError(f"{name} is {value!r}, but it must be a whole number, at least {minimum}.")
    return int(value)


def as_real(values: Any, name: str) -> Tensor:
    """A floating-point tensor; whole numbers become float64."""
    try:
        tensor = as_tensor(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{name} must be a number, a tensor or an array, not {type(values).__name__}."
        ) from error
    if tensor.is_complex():
        raise InputError(f"{name} is complex, but it must be real.")
    return tensor if tensor.is_floating_point() else tensor.double()


def can_read(tensor: Tensor) -> bool:
    """Whether a check may branch on the values, which compilers and `torch.func` hide."""
    if torch.compiler.is_compiling() or tensor.is_meta:
        return False
    return not torch._C._functorch.is_functorch_wrapped_tensor(tensor)


def check_finite(tensor: Tensor, name: str, remedy: str = "") -> None:
    # A finite sum proves every term finite, in one pass and without a mask.
    if not can_read(tensor) or math.isfinite(tensor.detach().sum()):
        return
    bad = (~tensor.isfinite()).nonzero()
    if len(bad):
        place = bad[0].tolist()
        cause = f"{name}{place} is {tensor[tuple(place)].item()}, but it must be finite."
        raise InputError(f"{cause} {remedy}".strip())


def as_lam(lam: Any, shape: Sequence[int]) -> Tensor:
    """Check λ and broadcast it to one node's coefficients, keeping its gradient."""
    if isinstance(lam, float) and 0 <= lam < math.inf:
        return torch.full(tuple(shape), lam, dtype=torch.float64)
    lam = as_real(lam, "lam")
    if can_read(lam):
        bad = lam.detach()[~(lam.isfinite() & (lam >= 0))]
        if len(bad):
            verb = "holds" if lam.ndim else "is"
            raise InputError(f"lam {verb} {bad[0].item()}, but it must be finite and not negative.")
    axes = range(-lam.ndim, 0)
    if lam.ndim > len(shape) or any(lam.shape[axis] not in (1, shape[axis]) for axis in axes):
        raise InputError(
            f"lam has shape {list(lam.shape)}, but it must be a number or broadcast to one "
            f"node's coefficients, {list(shape)}."
        )
    return lam.expand(tuple(shape))


def check_radius(max_radius: float) -> None:
    if not max_radius > 0:
        raise InputError(f"max_radius is {max_radius}, but it must be positive; 0.99 is usual.")

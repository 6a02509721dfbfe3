"""Split time: training, validation and test periods, and blocks for cross-validation.

Every period is a slice of the steps that are *predicted* in it; `window` adds the steps before.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral, Real
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from tvlds.errors import InputError

_Series = TypeVar("_Series", Tensor, np.ndarray)


@dataclass(frozen=True)
class Splits:
    """For each period, the time steps that are *predicted* in it.

    A period does not depend on the number of lags: the states that its first steps are predicted
    from lie just before it, so every model is validated and tested on the same steps.
    """

    train: slice
    val: slice
    test: slice


def window(x: _Series, period: slice | range, lags: int) -> _Series:
    """A view of [..., nodes, time, dim]: the period and the `lags` steps before it, if any."""
    return x[..., max(period.start - lags, 0) : period.stop, :]


def predictable_steps(period: slice, length: int, lags: int, name: str) -> range:
    """The steps of `period` that have `lags` steps before them, in a series of this length.

    Raises:
        InputError: if there are none. `name` is the argument that gave the period.
    """
    start, stop, _ = period.indices(length)
    if max(start, lags) >= stop:
        raise InputError(
            f"{name}={period} holds none of the steps {lags} to {length - 1}, "
            "which are those that can be predicted."
        )
    return range(max(start, lags), stop)


def blocked_folds(counts: NDArray[np.int64], folds: int) -> list[slice]:
    """Cut time into at most `folds` contiguous blocks with about equal numbers of observations.

    Args:
        counts: the observations at each step, [time]. The first block starts at the first of them.

    Example:
        >>> blocked_folds(np.array([0, 4, 1, 1, 1, 1]), 2)
        [slice(1, 2, None), slice(2, 6, None)]
    """
    steps = np.flatnonzero(counts)
    middles = (np.cumsum(counts[steps]) - counts[steps] / 2) / counts.sum()
    firsts = np.unique((middles * folds).astype(int), return_index=True)[1]
    return [slice(*ends) for ends in pairwise([*steps[firsts].tolist(), len(counts)])]


def transitions_per_step(x: Tensor) -> NDArray[np.int64]:
    """How many nodes have every variable both at step t and at step t − 1: [time]."""
    complete = ~x.isnan().any(dim=-1).numpy()
    counts = np.zeros(complete.shape[1], dtype=np.int64)
    counts[1:] = (complete[:, 1:] & complete[:, :-1]).sum(axis=0)
    return counts


def chronological_splits(
    x: Tensor,
    train: float | None = None,
    val: float = 0.15,
    test: float = 0.15,
    buffer: int | None = None,
) -> Splits:
    """Lay out train, buffer, validation, buffer and test, counting back from the last transition.

    A size is a number of steps (an int) or a share of the observed transitions (a float below
    1). Shares count observations, not time, so a sparse stretch cannot starve a period.

    Args:
        x: [nodes, time, dim]. Only where it is missing matters, never its values.
        train: None takes all that is left.
        buffer: steps left out between periods. None is 2% of the observed steps, at most 20.
    """
    counts = transitions_per_step(x)
    observed = np.flatnonzero(counts)
    if len(observed) < 3:
        raise InputError(
            f"Only {len(observed)} of the {len(counts)} time steps follow an observed step at the "
            "same node with every variable present; training, validation and test need one each. "
            "Use a longer series, a coarser time step, or fewer variables."
        )
    if buffer is None:
        buffer = min(len(observed) // 50, 20)
    if isinstance(buffer, bool) or not isinstance(buffer, Integral) or buffer < 0:
        raise InputError(f"buffer must be a whole number of steps, 0 or more, not {buffer!r}.")

    periods = {}
    stop = int(observed[-1]) + 1
    for name, size in (("test", test), ("val", val), ("train", train)):
        start = 1 if size is None and name == "train" else _start(counts, stop, size, name)
        if start < 1 or not counts[start : max(stop, 0)].any():
            raise InputError(
                f"The {name} period has no room or no data: the series has {len(counts)} steps, "
                f"{len(observed)} of them with a transition, and the split is train={train}, "
                f"val={val}, test={test}, buffer={buffer}. Make the periods or the buffer smaller."
            )
        periods[name] = slice(start, stop)
        stop = start - buffer
    return Splits(**periods)


def _start(counts: NDArray[np.int64], stop: int, size: float | None, name: str) -> int:
    """The first step of a period of the given size that ends before `stop`."""
    if isinstance(size, Integral) and not isinstance(size, bool) and size >= 1:
        return stop - int(size)
    if not isinstance(size, Real) or not 0 < float(size) < 1:
        raise InputError(
            f"{name} must be a number of steps (1 or more) or a share between 0 and 1, "
            f"not {size!r}."
        )
    backwards = np.cumsum(counts[1 : max(stop, 1)][::-1])
    steps = int(np.searchsorted(backwards, float(size) * counts.sum() - 1e-9)) + 1
    return stop - steps

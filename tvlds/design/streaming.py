"""Statistics of series that do not fit in memory, or that several processes hold."""

from collections.abc import Iterable
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

from tvlds.aliases import Array
from tvlds.arguments import as_float_series
from tvlds.design.moments import Moments, check_lags, series_moments
from tvlds.errors import InputError


def accumulate(
    chunks: Iterable[Array | tuple[Array, Array]],
    lags: int = 1,
    bias: bool = False,
    *,
    distributed: bool = False,
) -> Moments:
    """Sum a series chunk by chunk. `fit` and `fit_path` take the result in place of `x`.

    The transitions that span two chunks are counted, so the fit is that of the whole series.

    Args:
        chunks: consecutive stretches of time, each [..., nodes, time, dim], or pairs of such a
            stretch and its exogenous inputs. Only one is held at a time.
        distributed: every process of the default `torch.distributed` group calls this with its
            own stretch of time, in the order of the ranks, and gets the sum over all of them.

    Returns:
        Each node's sums over its complete transitions.

    Raises:
        InputError: if there is no chunk, or the chunks differ in more than their length of time.

    Example:
        >>> accumulate(torch.ones(2, 10, 1).split(4, dim=1)).count.tolist()
        [9.0, 9.0]
    """
    check_lags(lags, 0, 0)
    total = _Stream(lags, bias)
    try:
        for index, chunk in enumerate(chunks):
            x, inputs = chunk if isinstance(chunk, tuple) else (chunk, None)
            total.add(x, inputs, f"chunk {index}")
        if total.head is None:
            raise InputError("chunks is empty. Give at least one [nodes, time, dim] array.")
    except InputError as error:
        if distributed:  # Or the other processes would wait for ever.
            _exchange(f"Process {dist.get_rank()}: {error}")
        raise
    return _join_processes(total) if distributed else total.result()


class _Stream:
    """A running sum that remembers the first and last `lags` steps, inputs beside states."""

    def __init__(self, lags: int, bias: bool) -> None:
        self.lags, self.bias, self.dim = lags, bias, 0
        self.moments: Moments | None = None
        self.head: Tensor | None = None
        self.tail = torch.empty(0)

    def add(self, x: Array, inputs: Array | None, name: str) -> None:
        x = as_float_series(x, name)
        inputs = x[..., :0] if inputs is None else as_float_series(inputs, f"{name}'s inputs")
        if inputs.shape[:-1] != x.shape[:-1]:
            raise InputError(f"{name} and its inputs must match on every axis except the last.")
        head, tail = (
            torch.cat([x[..., part, :], inputs[..., part, :]], dim=-1).cpu().double()
            for part in (slice(self.lags), slice(-self.lags, None))
        )
        self.join(head, tail, x.shape[-1], name)
        self._count(x, inputs, name)

    def join(self, head: Tensor, tail: Tensor, dim: int, name: str) -> None:
        """Count the transitions between the series so far and a stretch with these ends."""
        if self.head is None:
            self.head, self.tail, self.dim = head, tail, dim
            return
        shape, known = ([*each.shape[:-2], each.shape[-1]] for each in (head, self.head))
        if (shape, dim) != (known, self.dim):
            raise InputError(
                f"{name} has {shape} nodes and columns, but those before it had {known}. "
                "Chunks may differ only in their length of time."
            )
        seam = torch.cat([self.tail, head], dim=-2)
        self._count(seam[..., :dim], seam[..., dim:], name)
        self.head = torch.cat([self.head, head], dim=-2)[..., : self.lags, :]
        self.tail = torch.cat([self.tail, tail], dim=-2)[..., -self.lags :, :]

    def _count(self, x: Tensor, inputs: Tensor, name: str) -> None:
        if x.shape[-2] > self.lags:
            given = inputs if inputs.shape[-1] else None
            self.include(series_moments(x, self.lags, self.bias, given, name))

    def include(self, moments: Moments) -> None:
        self.moments = moments if self.moments is None else self.moments + moments

    def result(self) -> Moments:
        if self.moments is None:
            raise InputError(
                f"The chunks hold fewer than the {self.lags + 1} steps that are needed."
            )
        return self.moments


def _exchange(item: Any) -> list[Any]:
    gathered: list[Any] = [None] * dist.get_world_size()
    dist.all_gather_object(gathered, item)
    return gathered


def _join_processes(own: _Stream) -> Moments:
    """Every process counts all the seams, and adds the sum of all the interiors."""
    total = _Stream(own.lags, own.bias)
    for rank, ends in enumerate(_exchange((own.head, own.tail, own.dim))):
        if isinstance(ends, str):
            raise InputError(ends)
        total.join(ends[0], ends[1], ends[2], f"Process {rank}")
    if own.moments is None:  # Too short for a transition of its own: it adds zeros.
        blank = torch.full((own.tail.shape[-3], own.lags + 1, own.tail.shape[-1]), torch.nan)
        own._count(blank[..., : own.dim], blank[..., own.dim :], "x")
    interior = own.result()
    device = "cuda" if dist.get_backend() == "nccl" else "cpu"
    for tensor in interior.tensors():
        summed = tensor.to(device)
        dist.all_reduce(summed)
        tensor.copy_(summed)
    total.include(interior)
    return total.result()

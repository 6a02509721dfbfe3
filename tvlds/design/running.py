"""Running sums and seasonal profiles along the last axis. Each reads only the past."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual
from torch.nn.functional import pad

from tvlds.solver.runtime import for_kernel, kernel

# Each cycle counts this much less than the next one.
CYCLE_DISCOUNT = 0.9
_BLOCK, _FEW_SUMS = 24, 4


def divide(numerator: Tensor, denominator: Tensor) -> Tensor:
    """Divide by numbers that are not negative, with x / 0 = 0 and finite gradients."""
    return numerator / torch.threshold(denominator, 1e-280, torch.inf)


def root(values: Tensor) -> Tensor:
    """The square root of the positive part, with finite gradients."""
    if not values.requires_grad:
        return values.clamp(min=0).sqrt_()
    positive = values > 0
    return values.where(positive, 1).sqrt() * positive


def discounted_sum(values: Tensor, discount: float, at: Tensor | None = None) -> Tensor:
    """s[t] = values[t] + discount · s[t − 1], at all steps or at the ascending steps `at`."""
    steps = values.shape[-1]
    if _is_plain(values) and (at is None or len(at) > _FEW_SUMS):
        rows = for_kernel(values.reshape(-1, steps).numpy())
        wanted = np.arange(steps) if at is None else for_kernel(at.numpy(), np.int64)
        sums = np.empty((len(rows), len(wanted)))
        _recursion(rows, float(discount), wanted, sums)
        return torch.from_numpy(sums).reshape(*values.shape[:-1], -1)
    # Matrix products over blocks of steps do the same on any device, and with gradients.
    if at is None and steps <= _BLOCK:
        at = torch.arange(steps, device=values.device)
    if at is not None and len(at) <= _BLOCK:
        age = (at - torch.arange(steps, device=values.device)[:, None]).to(values.dtype)
        weights = (discount ** age.clamp(min=0)).masked_fill(age < 0, 0)
        return values @ weights.masked_fill(weights < 1e-100, 0)  # denormal numbers are slow
    within = discounted_sum(pad(values, (0, -steps % _BLOCK)).unflatten(-1, (-1, _BLOCK)), discount)
    carried = pad(discounted_sum(within[..., -1], discount**_BLOCK), (1, -1))
    fading = discount ** torch.arange(1, _BLOCK + 1, device=values.device, dtype=values.dtype)
    if at is None:
        return torch.addcmul(within, carried[..., None], fading).flatten(-2)[..., :steps]
    return within.flatten(-2)[..., at] + carried[..., at // _BLOCK] * fading[at % _BLOCK]


def _is_plain(values: Tensor) -> bool:
    """Whether a kernel can take `values`: nothing differentiates or traces them."""
    if torch.compiler.is_compiling() or torch.is_grad_enabled() or not values.numel():
        return False
    if values.dtype != torch.float64 or unpack_dual(values).tangent is not None:
        return False
    try:
        values.numpy()
    except (RuntimeError, TypeError):  # on another device, or inside `torch.func`
        return False
    return True


@kernel
def _recursion(rows: np.ndarray, discount: float, wanted: np.ndarray, sums: np.ndarray) -> None:
    for row in range(len(rows)):
        total, step = 0.0, 0
        for index in range(len(wanted)):
            while step <= wanted[index]:
                total = rows[row, step] + discount * total
                step += 1
                if step % 64 == 0 and abs(total) < 1e-200:  # denormal numbers are slow
                    total = 0.0
            sums[row, index] = total


def trailing_sum(values: Tensor, width: int) -> Tensor:
    """The sum of the last `width` values at each step."""
    total = pad(values, (width, 0)).cumsum(-1)
    return total[..., width:] - total[..., :-width]


class Cycles:
    """Which earlier steps share a step's phase.

    Args:
        phases: of the `steps` steps of a series, and of those after it
    """

    def __init__(self, phases: np.ndarray, steps: int) -> None:
        self.phases, self.steps = phases, steps
        self._order = np.argsort(phases[:steps], kind="stable")
        self._keys = phases[self._order] * steps + self._order
        ordered, period = phases[self._order], int(phases.max()) + 1
        cycle = np.arange(steps) - np.searchsorted(ordered, ordered)
        self._shape = int(cycle.max()) + 1, period
        slot = np.empty(steps, dtype=np.int64)
        slot[self._order] = cycle * period + (ordered - phases[0]) % period
        self._slot = None if (slot == np.arange(steps)).all() else torch.from_numpy(slot)

    def sums(self, values: Tensor) -> Tensor:
        """At each step, the discounted sum over it and the earlier steps of its phase."""
        size = self._shape[0] * self._shape[1]
        if self._slot is None:  # no phase was skipped or repeated
            return self._down(pad(values, (0, size - self.steps)))[..., : self.steps]
        slot = self._slot.to(values.device)
        grid = values.new_zeros(*values.shape[:-1], size).index_copy(-1, slot, values)
        return self._down(grid).index_select(-1, slot)

    def _down(self, grid: Tensor) -> Tensor:
        grid = grid.unflatten(-1, self._shape)
        if self._shape[0] > _BLOCK:
            return discounted_sum(grid.mT, CYCLE_DISCOUNT).mT.flatten(-2)
        weights = discounted_sum(torch.eye(self._shape[0]).to(grid), CYCLE_DISCOUNT)
        return (weights.T @ grid).flatten(-2)

    def latest(self, step: np.ndarray, limit: np.ndarray) -> np.ndarray:
        """The last step up to `limit` that has the phase of `step`; −1 if there is none."""
        phase = self.phases[step]
        place = np.searchsorted(self._keys, phase * self.steps + limit, side="right") - 1
        found = self._order[place]
        return np.where((place >= 0) & (self.phases[found] == phase), found, -1)


class Profile:
    """The weighted mean of a series at each phase, over earlier cycles.

    Args:
        values, weight: [..., time]
        width: the phases on either side that count too, with triangular weights
        ready: the first step at which the profile may be read
    """

    def __init__(
        self, cycles: Cycles, values: Tensor, weight: Tensor, width: int = 0, ready: int = 0
    ) -> None:
        self.cycles, self.width, self.ready = cycles, width, ready
        total, count = cycles.sums(values * weight), cycles.sums(weight)
        for _ in range(2 if width else 0):
            total, count = trailing_sum(total, width + 1), trailing_sum(count, width + 1)
        # A first column for the phases that have not been seen.
        self._mean, self._known = pad(divide(total, count), (1, 0)), pad(count > 0, (1, 0))

    def at(self, step: np.ndarray, limit: np.ndarray) -> tuple[Tensor, Tensor]:
        """The mean at the phase of `step` from the steps up to `limit`, and whether it exists."""
        index = (self.cycles.latest(step + self.width, limit) + 1) * (limit >= self.ready)
        flat = torch.from_numpy(index.ravel()).to(self._mean.device)
        mean, known = (each.index_select(-1, flat) for each in (self._mean, self._known))
        return mean.unflatten(-1, index.shape), known.unflatten(-1, index.shape)

    @cached_property
    def before(self) -> tuple[Tensor, Tensor]:
        """`at` each step of the series, from the steps before it."""
        step = np.arange(self.cycles.steps)
        return self.at(step, step - 1)

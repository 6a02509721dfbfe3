"""Series without their faults, in each node's own units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tvlds.design.faults import find_faults
from tvlds.graph import Graph

BLOCK_VALUES = 400_000
SHORTEST_STALL, RARE_REPEATS, STALL_CHANCE = 4, 0.1, 1e-4
LEAST_COVERAGE = 0.8  # of the nodes that the most widely measured variable has


@dataclass(frozen=True, eq=False)
class Series:
    """Standardised series. A variable that is left out is zero throughout.

    Attributes:
        x, inputs: [nodes, k, time]
        level, scale: the mean and the standard deviation that `x` had, [nodes, dim]
        used: the variables that enough nodes have, [dim]
    """

    x: np.ndarray
    inputs: np.ndarray
    level: np.ndarray
    scale: np.ndarray
    used: np.ndarray

    @classmethod
    def clean(cls, x: np.ndarray, inputs: np.ndarray | None, graph: Graph) -> Series:
        """From `x`, [nodes, time, dim], and `inputs`, [nodes, at least that time, k]."""
        values = np.where(find_faults(x, graph), np.nan, x).transpose(0, 2, 1).astype(float, "C")
        known = values[:, :0] if inputs is None else inputs[:, : x.shape[1]].transpose(0, 2, 1)
        known = known.astype(float, "C")
        level, scale = np.empty((2, *values.shape[:2]))
        for nodes in _blocks(values):
            values[nodes][_stalled(values[nodes])] = np.nan
            level[nodes], scale[nodes] = _standardise(values[nodes])
            known[nodes][_standardise(known[nodes])[1] == 0] = 0
        coverage = (scale > 0).sum(0)
        used = coverage >= max(LEAST_COVERAGE * coverage.max(), 1)
        values[:, ~used] = 0
        return cls(values, known, level, np.where(scale > 0, scale, 1), used)

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """`x` and `inputs`, a few nodes at a time."""
        return ((self.x[nodes], self.inputs[nodes]) for nodes in _blocks(self.x))

    def sample(self, values: int) -> tuple[np.ndarray, np.ndarray]:
        """`x` and `inputs` of a seeded choice of nodes, with about so many `values` in all."""
        count = min(max(values // self.x[0].size, 16), len(self.x))
        nodes = np.random.default_rng(0).choice(len(self.x), count, replace=False)
        return self.x[nodes], self.inputs[nodes]


def _blocks(x: np.ndarray) -> list[slice]:
    size = max(1, BLOCK_VALUES // x[0].size)
    return [slice(start, start + size) for start in range(0, len(x), size)]


def _standardise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In place. Returns the mean and the standard deviation, which is 0 for a constant."""
    count = (~np.isnan(values)).sum(-1).clip(min=1)
    level = np.nansum(values, axis=-1) / count
    values -= level[..., None]
    scale = np.sqrt(np.nansum(values**2, axis=-1) / count)
    scale[scale <= 1e-13 * np.abs(level)] = 0
    values /= np.where(scale > 0, scale, np.inf)[..., None]
    return level, scale


def _stalled(values: np.ndarray) -> np.ndarray:
    """Runs of one value in series that seldom repeat a value: a stuck sensor, or an outage."""
    seen = ~np.isnan(values)
    row = np.nonzero(seen.reshape(-1, seen.shape[-1]))[0]
    starts = (np.diff(values[seen], prepend=np.nan) != 0) | (np.diff(row, prepend=-1) > 0)
    length, row = np.diff(np.flatnonzero(starts), append=len(starts)), row[starts]
    rate = (np.bincount(row, length > 1) / np.bincount(row).clip(min=1))[row]
    unlikely = (length >= SHORTEST_STALL) & (rate ** (length - 1) < STALL_CHANCE)
    stalled = np.zeros_like(seen)
    stalled[seen] = (unlikely & (rate < RARE_REPEATS)).repeat(length)
    return stalled

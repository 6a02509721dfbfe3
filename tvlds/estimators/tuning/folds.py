"""Blocks of time for cross-validation, each summed into its statistics once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
import torch

from tvlds.design.moments import Moments, series_moments
from tvlds.design.splits import blocked_folds, window
from tvlds.estimators.tuning.regression import Regression, ratio

FOLDS = 6
BLOCKS = slice(-2)  # the sets of a `Split` that hold out one block, and not a half
LAGS = (1, 2, 3, 4, 6, 8, 13, 18, 25)  # 8, 13 and 25 reach one step past a week, a year and a day
# Lags beyond the second must keep this share of the transitions, and stay within these sizes.
KEPT_SHARE = 0.85
MOST_FEATURES = 80
MOST_GRAM_ENTRIES = 1_000_000


@dataclass(frozen=True, eq=False)
class Split:
    """Training sets, and the set that each of them holds out."""

    train: Regression
    held: Regression

    def residual(self, coef: np.ndarray) -> Split:
        return Split(self.train.residual(coef), self.held.residual(coef))

    def blocks(self) -> Split:
        """Without the halves."""
        return Split(self.train.take(BLOCKS), self.held.take(BLOCKS))


class Folds:
    """Cuts series into contiguous blocks of time with about equal numbers of transitions.

    All nodes are held out together, as their noise is often correlated. Only where there are too
    few steps for that does each block hold out different nodes.

    Args:
        series: each [..., nodes, time, dim]. No transition joins two series or two trajectories.
    """

    def __init__(self, series: Sequence[np.ndarray]) -> None:
        self.x = np.concatenate([_end_to_end(each) for each in series], axis=1)
        steps = np.arange(self.x.shape[1], dtype=np.int32)
        last_gap = np.maximum.accumulate(np.where(np.isnan(self.x).any(-1), steps, -1), axis=1)
        self._history = steps - last_gap - 1  # complete steps right before each complete step
        self._blocks: dict[int, list[Moments]] = {}
        self._splits: dict[int, list[Split]] = {}  # only the latest: they are large

    def transitions(self, lags: int) -> int:
        return int(np.count_nonzero(self._history >= lags))

    def affordable_lags(self) -> list[int]:
        """The orders that neither throw away many transitions nor fill the memory."""
        (nodes, _, dim), most = self.x.shape, self.transitions(1)
        return [
            lags
            for lags in LAGS
            if self.transitions(lags) >= (KEPT_SHARE if lags > 2 else 0.5) * most
            and (lags <= 2 or lags * dim <= min(MOST_FEATURES, (MOST_GRAM_ENTRIES / nodes) ** 0.5))
        ]

    def total(self, lags: int) -> Moments:
        return reduce(add, self.blocks(lags))

    def splits(self, lags: int) -> list[Split]:
        """For each variable: every block held out in turn, and then each half of the blocks."""
        if lags not in self._splits:
            rows = Regression.rows(self.blocks(lags))
            count = len(rows[0].gram)
            early = np.arange(count) < count // 2
            held = np.vstack([np.eye(count), early, ~early])
            # The other blocks are added up: subtracting would leave rounding error for zeros.
            self._splits = {lags: list(map(Split, _combine(1 - held, rows), _combine(held, rows)))}
        return self._splits[lags]

    def blocks(self, lags: int) -> list[Moments]:
        """The statistics of each block, with a bias. The blocks are the same for all lags."""
        if lags not in self._blocks:
            counts = np.count_nonzero(self._history >= 1, axis=0)
            blocks = [self._sum(block, lags) for block in blocked_folds(counts, FOLDS)]
            self._blocks[lags] = blocks if len(blocks) > 2 else _by_node(reduce(add, blocks))
        return self._blocks[lags]

    def design_effects(self) -> np.ndarray:
        """How many nodes it takes to equal one with independent noise, for each variable.

        It is the variance of the sum of the nodes' innovations over the sum of their variances,
        and 1 where chance explains that ratio.
        """
        complete = (self._history >= 1)[:, 1:, None]
        count = complete.sum(1, keepdims=True)
        before, after = (np.where(complete, part, 0) for part in (self.x[:, :-1], self.x[:, 1:]))
        for part in (before, after):
            part -= ratio(part.sum(1, keepdims=True), count) * complete
        after -= before * ratio((before * after).sum((0, 1)), (before**2).sum((0, 1)))
        effects = ratio((after.sum(0) ** 2).sum(0), (after**2).sum((0, 1)))
        return np.where(effects > 1 + 3 * (2 / complete.any(0).sum()) ** 0.5, effects, 1)

    def _sum(self, block: slice, lags: int) -> Moments:
        """The transitions into the steps of `block`."""
        series = window(self.x, block, lags)
        if (short := lags - block.start) > 0:
            series = np.pad(series, [(0, 0), (short, 0), (0, 0)], constant_values=np.nan)
        return series_moments(series, lags, bias=True)


def _combine(members: np.ndarray, rows: list[Regression]) -> list[Regression]:
    gram = np.tensordot(members, rows[0].gram, 1)
    return [
        replace(
            row, gram=gram, cross=np.tensordot(members, row.cross, 1), energy=members @ row.energy
        )
        for row in rows
    ]


def _end_to_end(x: np.ndarray) -> np.ndarray:
    """[..., nodes, time, dim] as [nodes, time, dim], with a gap after each trajectory."""
    nodes, steps, dim = x.shape[-3:]
    trajectories = int(np.prod(x.shape[:-3]))
    joined = np.full((nodes, trajectories, steps + 1, dim), np.nan)
    joined[:, :, :-1] = x.reshape(trajectories, nodes, steps, dim).swapaxes(0, 1)
    return joined.reshape(nodes, -1, dim)


def _by_node(moments: Moments) -> list[Moments]:
    block = torch.arange(len(moments.count)) % FOLDS
    return [
        Moments(
            *(each * (block == k).view(-1, *[1] * (each.ndim - 1)) for each in moments.tensors()),
            layout=moments.layout,
        )
        for k in range(FOLDS)
    ]

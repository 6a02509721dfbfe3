"""The training rows of one variable: its regressors, outcomes and weights at each horizon."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from tvlds.design.past import SIZE_POWER, importance
from tvlds.design.regressors import Regressors
from tvlds.design.splits import blocked_folds
from tvlds.design.terms.base import SEASON
from tvlds.estimators.tuning.regression import ratio
from tvlds.forecasting.direct.equation import columns, term_of_each_column
from tvlds.forecasting.direct.preparation import Block

FOLDS = 5
# A change beyond this many usual ones, which no season foresaw, gets Huber's weight.
HUBER_THRESHOLD = 4.0
# In a long series, the oldest row weighs exp(−FORGETTING) of the newest.
FORGETTING, FORGETTING_ORIGINS = 1.5, 200


@dataclass(frozen=True)
class Folds:
    """Blocks of consecutive origins.

    Attributes:
        origins: the steps that are forecast from, ascending
        blocks: slices of `origins`
    """

    origins: np.ndarray
    blocks: list[slice]

    @classmethod
    def of(cls, origins: np.ndarray) -> Folds:
        return cls(origins, blocked_folds(np.ones(len(origins), dtype=np.int64), FOLDS))

    def membership(self, horizon: int) -> tuple[list[slice], np.ndarray, np.ndarray]:
        """Cut the origins into segments, and say which of them each set has.

        A fold's training set leaves out the origins whose outcomes overlap the fold's.

        Returns:
            The segments; those of each fold's training set and then of the whole,
            [folds + 1, segments]; and those that each fold holds out, [folds, segments]
        """
        origins = self.origins
        gap = min(horizon, (origins[-1] - origins[0] + 1) // FOLDS)
        held = np.array([(block.start, block.stop) for block in self.blocks])
        ends = np.stack([origins[held[:, 0]] - gap, origins[held[:, 1] - 1] + gap + 1], axis=1)
        purged = np.searchsorted(origins, ends)
        cuts = np.union1d(held, purged)
        first = cuts[:-1]
        training = np.vstack([(first < purged[:, :1]) | (first >= purged[:, 1:]), first >= 0])
        segments = list(map(slice, first, cuts[1:]))
        return segments, training * 1.0, ((first >= held[:, :1]) & (first < held[:, 1:])) * 1.0


class Rows:
    """Arrays are [origins, nodes], or have a first axis for the horizons.

    Args:
        outcomes: the block's own series without its faults, [nodes, time]

    Attributes:
        base: the last value, with the inputs' effect at the target
        change: the outcome less `base`; 0 where there is none
        valid: whether a row has an outcome and a past
        size: each node's usual one-step change, [nodes]
        importance: what a node's weighted squared errors count for, relative to others', [nodes]
    """

    def __init__(
        self, regressors: Regressors, block: Block, variable: int, outcomes: np.ndarray
    ) -> None:
        past = block.pasts[variable]
        layout = past.layout
        self.horizons, self.folds = layout.horizons, Folds.of(layout.origins)
        self._columns = [by_horizon(each) for each in columns(regressors, block, variable)]
        terms = term_of_each_column(regressors)
        pairs = zip(terms, self._columns, strict=True)
        self._foreseen = [c for term, c in pairs if term.group == SEASON and term.forecasts][::4]
        padded = np.pad(outcomes, ((0, 0), (0, layout.horizons[-1])), constant_values=np.nan)
        self.base = by_horizon(block.own(past.last) + block.effects[variable])
        change = padded[:, layout.targets].T - self.base
        volatility = by_horizon(block.own(past.volatility(5) + past.volatility(20)))[0] / 2
        count, age = (by_horizon(block.own(each))[0] for each in (past.count, past.age))
        self.valid = ~np.isnan(change) & (count > 0)
        self.change = np.where(self.valid, change, 0)

        current = (count > 0) * 1 / (1 + age) ** 2
        self.size = ratio((volatility * current).sum(0), current.sum(0))
        median = np.median(self.size[self.size > 0]) if self.size.any() else 1.0
        self.size = np.where(self.size > 0, self.size, 0.1 * median)
        self.importance = importance(torch.from_numpy(self.size)).numpy()
        self._volatility = volatility + 0.2 * self.size
        origins = layout.origins
        span = origins[-1] - origins[0] + 1
        recency = np.exp(FORGETTING * (origins - origins[-1]) / (span + FORGETTING_ORIGINS))
        self._weight = (self._volatility / self.size) ** (SIZE_POWER - 2) / self.size**2
        self._weight *= current * recency[:, None]

    def weight(self, index: int) -> np.ndarray:
        """The weights at the horizon with this index. They make each node's rows free of units."""
        valid, score = self.valid[index], np.abs(self.change[index])
        for column in self._foreseen:
            score = np.minimum(score, np.abs(self.change[index] - column[index % len(column)]))
        score /= self._volatility
        usual = np.minimum(score[valid], 10).mean() if score.any() else 1.0
        return self._weight * valid / np.maximum(score / (HUBER_THRESHOLD * usual), 1)

    def matrix(self, index: int) -> np.ndarray:
        """The regressors and then the change at one horizon, [columns + 1, origins, nodes]."""
        return np.stack([*(each[index % len(each)] for each in self._columns), self.change[index]])


def by_horizon(values: Tensor) -> np.ndarray:
    """[nodes, origins, horizons] as an array [horizons, origins, nodes]."""
    return values.permute(2, 1, 0).contiguous().numpy()

"""What a fit is asked for, and the horizons and origins that follow from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from tvlds.design.cycles import Season
from tvlds.design.transforms import Transform

NODE_WISE, TOTAL_VARIATION, SCREENING = "node-wise", "total variation", "screening"
# Every horizon up to this one has a regression. Beyond it, each is this factor after the last.
DENSE_HORIZONS, HORIZON_FACTOR = 8, 1.25
FEWEST_ORIGINS = 3
# A model keeps this many steps, unless they would exceed `KEPT_VALUES`.
KEPT_STEPS, FEWEST_KEPT_STEPS, KEPT_VALUES = 4096, 256, 24_000_000


@dataclass(frozen=True)
class Choices:
    """The settings that an update repeats.

    Attributes:
        seasons: by ascending period
        without: the parts left out, for ablations: groups of terms, or the three names above
    """

    steps: int
    seasons: tuple[Season, ...] = ()
    lags: int = 3
    bias: bool = False
    log: bool = False
    without: tuple[str, ...] = ()

    @property
    def transform(self) -> Transform:
        """From the user's units to the model's."""
        return Transform(torch.zeros(1, 1).double(), torch.ones(1).double(), self.log)

    def memory(self, series: int) -> int:
        """How many steps a model of this many series keeps, and a forecast reads."""
        period = max((season.period for season in self.seasons), default=0)
        wanted = min(max(KEPT_STEPS, 10 * period), KEPT_VALUES // series)
        return max(wanted, FEWEST_KEPT_STEPS, 3 * period)

    def origins(self, observed: np.ndarray) -> np.ndarray:
        """The steps to forecast from in training, given whether any node has a value at each.

        Seasonal regressors mean little in the first cycle, so it is left out if enough remains.
        """
        seen = np.flatnonzero(observed)
        length, skipped = seen[-1] + 1 - seen[0], 2
        for index, season in enumerate(self.seasons):
            if length >= season.period * (3 if index else 1.5):
                skipped = season.period
        skipped = min(skipped, max(length - 1 - FEWEST_ORIGINS, 0))
        later = seen[(seen >= seen[0] + skipped) & (seen < seen[-1])]
        return later if len(later) >= FEWEST_ORIGINS else seen[:-1]

    def horizons(self, origins: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """The horizons to fit. Some lie beyond `steps`, for longer forecasts and for gaps."""
        ladder = list(range(1, min(self.steps, DENSE_HORIZONS) + 1))
        while ladder[-1] < self.steps:
            ladder.append(min(round(ladder[-1] * HORIZON_FACTOR), self.steps))
        while ladder[-1] < max(4 * self.steps, 8):
            ladder.append(2 * ladder[-1])
        seen = np.flatnonzero(observed)
        counts = np.array([np.isin(origins + horizon, seen).sum() for horizon in ladder])
        needed = np.where(np.array(ladder) > self.steps, counts.max() / 2, 0).clip(FEWEST_ORIGINS)
        return np.array(ladder)[counts >= np.minimum(needed, max(counts.max(), 1))]

    def state(self) -> dict[str, Any]:
        return vars(self) | {"seasons": [season.state() for season in self.seasons]}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Choices:
        seasons = tuple(map(Season.from_state, state["seasons"]))
        state = state | {"seasons": seasons, "without": tuple(state["without"])}
        return cls(**state)

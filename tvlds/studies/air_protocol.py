"""The paper's protocol within one year: draw the windows, fit on one, forecast in the others."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from tvlds.arguments import as_count
from tvlds.design.moments import transition_moments
from tvlds.design.regressors import Regressors
from tvlds.design.splits import chronological_splits
from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.studies.air_cleaning import Year
from tvlds.studies.air_sources import SETTINGS
from tvlds.studies.selection import Estimate, select

_KEY = f"{SETTINGS}.protocol"


@dataclass(frozen=True, eq=False)
class Windows:
    """The days, counted from 0, that transitions and forecasts start from."""

    train: np.ndarray
    validation: np.ndarray
    test: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """The settings under `experiment.settings.protocol`; lengths are in days.

    Attributes:
        start_share: training starts within this first share of the year
        points: forecasts in the validation window, and in the test window
        validation_horizon: the horizon whose validation error chooses λ
        dim: the state is a station's last `dim` days
        state: "lags" advances the state by a day, so only its newest entry is fitted; "blocks"
            advances it by `dim` days, and all of A is fitted
        center: subtract each station's mean over the training window
        score_filled: whether values that were carried forward count as targets of a forecast
    """

    start_share: float = 0.5
    buffer: int = 20
    validation: int = 100
    points: int = 10
    horizons: Sequence[int] = (1, 2, 3, 5, 7)
    validation_horizon: int = 1
    dim: int = 2
    state: str = "lags"
    center: bool = False
    score_filled: bool = True

    def __post_init__(self) -> None:
        as_count(self.buffer, f"{_KEY}.buffer", minimum=0)
        for name in ("validation", "points", "validation_horizon", "dim"):
            as_count(getattr(self, name), f"{_KEY}.{name}")
        if not isinstance(self.horizons, Sequence) or not self.horizons:
            raise InputError(f"{_KEY}.horizons is {self.horizons!r}. Give a list, like [1,2,3].")
        for horizon in self.horizons:
            as_count(horizon, f"Each of {_KEY}.horizons")
        if self.state not in ("lags", "blocks"):
            raise InputError(f"{_KEY}.state is {self.state!r}. Choose lags or blocks.")
        if not 0 < self.start_share <= 1:
            raise InputError(f"{_KEY}.start_share is {self.start_share}. Choose one in (0, 1].")
        if self.validation < self._shortest(self.validation_horizon):
            raise InputError(
                f"{_KEY}.validation is {self.validation} days, too few for {self.points} points. "
                f"Make it at least {self._shortest(self.validation_horizon)}."
            )

    @property
    def stride(self) -> int:
        """The days that one transition covers."""
        return 1 if self.state == "lags" else self.dim

    def windows(self, days: int, train: int, draw: float) -> Windows:
        """Lay out a year of `days`; `draw` in [0, 1) picks the start uniformly.

        No state or target lies outside its own window. The latest start is brought forward where
        the test window would otherwise be too short for its points.
        """
        as_count(train, "experiment.grid.train", minimum=self.stride)
        reach = max(self.horizons)
        needed = self.dim + train + 2 * self.buffer + self.validation + self._shortest(reach)
        if needed > days:
            raise InputError(
                f"The windows need {needed} days, and the year has {days}. Lower "
                f"experiment.grid.train, {_KEY}.buffer or {_KEY}.validation."
            )
        delay = int(draw * min(self.start_share * days, days - needed + 1))
        test = self._shortest(reach) + days - needed - delay
        # The periods are laid out on the calendar, whichever readings are missing.
        splits = chronological_splits(
            torch.zeros(1, days, 1), train, self.validation, test, self.buffer
        )
        return Windows(
            train=np.arange(splits.train.start - 1, splits.train.stop - self.stride, self.stride),
            validation=self._origins(splits.val, self.validation_horizon),
            test=self._origins(splits.test, reach),
        )

    def _shortest(self, horizon: int) -> int:
        return self.dim - 1 + self.points + horizon

    def _origins(self, period: slice, horizon: int) -> np.ndarray:
        first, last = period.start + self.dim - 1, period.stop - 1 - horizon
        return np.linspace(first, last, self.points).round().astype(np.int64)


class Repeat:
    """One draw of the windows, on which every method is fitted and scored."""

    def __init__(self, year: Year, protocol: Protocol, windows: Windows) -> None:
        self.protocol, self.windows = protocol, windows
        self.values = year.values
        first, last = windows.train[0] - protocol.dim + 1, windows.train[-1] + protocol.stride
        self.training_days = slice(first, last + 1)
        if protocol.center:
            seen = torch.tensor(year.values[:, self.training_days])
            means = seen.nanmean(dim=1, keepdim=True).nan_to_num(float(seen.nanmean()))
            self.values = year.values - means.numpy()
        self.targets = np.where(year.observed | protocol.score_filled, self.values, np.nan)
        regressors = Regressors.autoregressive(dim=1, lags=protocol.dim)
        self.columns = regressors.columns(torch.tensor(self.values)[..., None]).numpy()
        after = self._states(windows.train + protocol.stride)[..., : protocol.stride]
        self.moments = transition_moments(*map(torch.tensor, (self._states(windows.train), after)))

    def fit(self, method: str, graph: Graph, spacing: float, resolution: float) -> Estimate:
        """Coefficients [stations, stride, dim], with λ chosen in the validation window."""
        if method == "persistence":  # every day ahead repeats the newest, in either kind of state
            coef = np.zeros(self.moments.cross.shape)
            coef[..., 0] = 1
            return Estimate(coef, lam=0.0, kkt=0.0)
        origins, horizon = self.windows.validation, self.protocol.validation_horizon
        return select(
            method,
            self.moments,
            lambda coef: self.mse(coef, origins, horizon),
            graph,
            spacing=spacing,
            resolution=resolution,
        )

    def mse(self, coef: np.ndarray, origins: np.ndarray, horizon: int) -> float:
        """The mean squared error of forecasts `horizon` days after each of `origins`."""
        state, stride = self._states(origins), self.protocol.stride
        for _ in range(math.ceil(horizon / stride)):
            state = np.concatenate([state @ coef.mT, state[..., :-stride]], axis=-1)
        return self.score(state[..., -horizon % stride], origins, horizon)

    def score(self, forecasts: np.ndarray, origins: np.ndarray, horizon: int) -> float:
        """The mean squared error of `forecasts`, [stations, origins], `horizon` days ahead."""
        return float(np.nanmean((forecasts - self.targets[:, origins + horizon]) ** 2))

    def _states(self, days: np.ndarray) -> np.ndarray:
        """[stations, len(days), dim], newest first."""
        return self.columns[:, days - self.protocol.dim + 1]

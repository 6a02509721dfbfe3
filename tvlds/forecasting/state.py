"""What every kind of fitted model offers to the `Forecaster`, in arrays and integer positions."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from torch import Tensor, nn

from tvlds.design.cycles import Season
from tvlds.design.timeline import Timeline
from tvlds.forecasting.observations import Network, Observations
from tvlds.forecasting.plain import Stored
from tvlds.graph import Graph


@dataclass(frozen=True, eq=False)
class Bands:
    """The forecasts of some nodes from one origin, in the user's units.

    Attributes:
        nodes: ascending, [rows]
        origin: the position of the first step that is forecast
        values: the mean, then the lower and the upper bound of each level:
            [1 + 2 · levels, rows, steps, dim]
    """

    nodes: np.ndarray
    origin: int
    values: np.ndarray


class State(nn.Module, ABC):
    """A fitted model with its latest observations. No method changes it: each returns a new one.

    Attributes:
        kind: the name under which a model file stores the class
        history: the last observations of all nodes, at consecutive positions
        fitted, calibrated: the positions that the coefficients and the intervals come from
        seasons: the seasons that the model uses
        refits_everything: whether `refitted` renews the intervals and all choices too
    """

    kind: ClassVar[str]
    refits_everything: ClassVar[bool] = True
    seasons: Sequence[Season] = ()

    def __init__(
        self, history: Observations, graph: Graph, fitted: range, calibrated: range
    ) -> None:
        super().__init__()
        self.history, self.graph, self.fitted, self.calibrated = history, graph, fitted, calibrated

    def replace(self, **changes: object) -> Self:
        """A copy with some attributes changed. It shares the others, parameters included."""
        other = copy.copy(self)
        for registry in ("_parameters", "_buffers", "_modules"):
            vars(other)[registry] = dict(vars(self)[registry])
        for name, value in changes.items():
            setattr(other, name, value)
        return other

    @property
    def logarithmic(self) -> bool:
        """Whether it is fitted on logarithms, so that its `mean` is a median."""
        return False

    @property
    def steps(self) -> int | None:
        """The number of horizons that were fitted; None if one model serves them all."""
        return None

    @property
    def given_lags(self) -> int | None:
        """The order of the dynamics, if it was set and not chosen from the data."""
        return None

    @property
    def memory(self) -> int:
        """How many past steps a forecast reads."""
        return len(self.history.positions)

    @property
    @abstractmethod
    def method(self) -> str:
        """The name of the method, such as "Total variation"."""

    @abstractmethod
    def describe(self) -> str:
        """What was chosen, in one line."""

    @property
    @abstractmethod
    def transitions(self) -> np.ndarray:
        """The number of one-step transitions seen at each node, [nodes]."""

    @abstractmethod
    def bands(
        self, fresh: Observations, origins: range, steps: int, levels: Sequence[float]
    ) -> Iterator[Bands]:
        """Forecast from each origin, reading only the values before it. Inputs may be read ahead.

        Each pair of an origin and a node of `fresh` comes once, and a node's origins ascend. Other
        nodes may come too. An input that is not known is NaN.

        Args:
            fresh: overlays the history, and may be the history itself
            origins: positions, from `fresh.start` up to and including `fresh.stop`
            levels: the probabilities of the intervals
        """

    @abstractmethod
    def forward(self, x: Tensor, steps: int, inputs: Tensor | None, origin: int) -> Tensor:
        """The means after `x`, [..., nodes, steps, dim], in the user's units and with gradients.

        Args:
            x: [..., nodes, time, dim]; its last step is at position `origin` − 1
            inputs: [..., nodes, time + steps, k]; inputs[t] explains x[t]
        """

    @abstractmethod
    def grown(self, graph: Graph, neighbours: np.ndarray, fresh: Observations) -> Self:
        """Extend to the new last nodes of `graph`, whose history is empty.

        Args:
            neighbours: each new node's nearest nodes with data, [new, k]
            fresh: the observations that bring the new nodes
        """

    @abstractmethod
    def updated(self, fresh: Observations) -> Self:
        """Take `fresh` into the history and fit again. `fresh` may be the history itself."""

    @abstractmethod
    def refitted(self, past: Observations) -> Self:
        """Fit again on `past` alone, with the same choices, to backtest from `past.stop` on."""

    @abstractmethod
    def coefficient_table(self, network: Network) -> pd.DataFrame:
        """The contents of coefficients.csv."""

    @abstractmethod
    def to_plain(self) -> dict[str, Any]:
        """Arrays, tensors and plain values for all but the constructor's four arguments."""

    @classmethod
    @abstractmethod
    def from_plain(
        cls,
        stored: Stored,
        timeline: Timeline,
        history: Observations,
        graph: Graph,
        fitted: range,
        calibrated: range,
    ) -> Self:
        """Undo `to_plain`. A `ValueError` or a `LookupError` is reported as a damaged file."""

    def notes(self, network: Network) -> list[str]:
        """Sentences that the user should read about the fit."""
        return []

    def cautions(self, network: Network, fresh: Observations) -> list[str]:
        """Sentences that the user should read about forecasts from `fresh`."""
        return []

    def long_run_mean(self) -> np.ndarray:
        """What a backtest takes for the last value before any is seen, [nodes, dim]."""
        x = self.history.x
        return np.nansum(x, axis=1) / np.maximum((~np.isnan(x)).sum(axis=1), 1)

    def spectral_radii(self) -> np.ndarray | None:
        """Each node's spectral radius, [nodes], if the model has a transition matrix."""
        return None

    def coefficient_map(self, network: Network) -> tuple[list[str], np.ndarray] | None:
        """The names and the values, [nodes, names], of coefficients worth drawing on a map."""
        return None

    def seasonal_shape(self, network: Network) -> pd.DataFrame:
        """The seasonal profiles; empty for a model without seasons."""
        return pd.DataFrame()

    def contributions(self, network: Network) -> pd.DataFrame:
        """What each kind of regressor adds to the forecast; empty if the model has one kind."""
        return pd.DataFrame()

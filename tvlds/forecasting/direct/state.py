"""The fitted direct model, as the `Forecaster` uses it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from tvlds.arguments import as_count
from tvlds.design.faults import find_faults
from tvlds.design.links import likeness_graph
from tvlds.design.seasons import SeasonSetting, resolve_seasons
from tvlds.design.timeline import Timeline
from tvlds.errors import InputError
from tvlds.forecasting.direct import coefficients, explaining, notes, stored
from tvlds.forecasting.direct.choices import Choices
from tvlds.forecasting.direct.fitting import Fit, Labels, count_transitions, fit_network
from tvlds.forecasting.direct.forecasts import forecast
from tvlds.forecasting.direct.preparation import Stretch, departures
from tvlds.forecasting.observations import Network, Observations
from tvlds.forecasting.plain import Stored
from tvlds.forecasting.state import Bands, State
from tvlds.graph import Graph

# The forecasts that are computed at once.
BATCH_FORECASTS = 500_000
SEASON_SEARCH_NODES = 2_000


class DirectState(State):
    """One regression per variable and horizon, on running statistics of the history.

    Attributes:
        remarks: what the user should know about the graph and the seasons
    """

    kind = "direct"

    def __init__(
        self,
        history: Observations,
        graph: Graph,
        fitted: range,
        timeline: Timeline,
        labels: Labels,
        choices: Choices,
        fit: Fit,
        remarks: Sequence[str] = (),
    ) -> None:
        super().__init__(history, graph, fitted, fitted)
        self.timeline, self.labels, self.choices, self.fit = timeline, labels, choices, fit
        self.seasons, self.remarks = list(choices.seasons), list(remarks)
        self.preparations = nn.ModuleList(fit.preparations)
        self.equations = nn.ModuleList(fit.equations)

    @classmethod
    def fitted_to(
        cls,
        seen: Observations,
        graph: Graph,
        timeline: Timeline,
        labels: Labels,
        choices: Choices,
        remarks: Sequence[str] = (),
    ) -> Self:
        """Fit on `seen`, which has all nodes at consecutive positions, and keep its last steps."""
        fit = fit_network(seen, labels, timeline, graph, choices)
        first = max(len(seen.positions) - choices.memory(seen.x[:, 0].size), 0)
        inputs = None if seen.inputs is None else seen.inputs[:, first:].astype(float)
        history = Observations.starting_at(seen.start + first, seen.x[:, first:].copy(), inputs)
        fitted = range(seen.start + 1, seen.stop)
        return cls(history, graph, fitted, timeline, labels, choices, fit, remarks)

    @property
    def logarithmic(self) -> bool:
        return self.choices.log

    @property
    def steps(self) -> int:
        return max(self.choices.steps, min(int(each.horizons[-1]) for each in self.fit.equations))

    @property
    def lags(self) -> int:
        return self.choices.lags

    @property
    def bias(self) -> bool:
        return self.choices.bias

    @property
    def memory(self) -> int:
        return self.choices.memory(self.history.x[:, 0].size)

    @property
    def method(self) -> str:
        return "Direct regression"

    def describe(self) -> str:
        return explaining.describe(self.fit, self.choices, self.labels)

    @property
    def transitions(self) -> np.ndarray:
        return self.fit.transitions

    def bands(
        self, fresh: Observations, origins: range, steps: int, levels: Sequence[float]
    ) -> Iterator[Bands]:
        nodes = np.arange(self.graph.num_nodes)
        size = max(
            BATCH_FORECASTS // (min(len(nodes), 2_000) * steps * self.history.x.shape[-1]), 1
        )
        # Each batch passes over the whole history, so a long history calls for large batches.
        size = max(size, self.history.x.shape[1] // (2 * steps))
        size = min(size, max(20 * BATCH_FORECASTS // (self.history.x[:, 0].size * steps), 1))
        for batch in (origins[first : first + size] for first in range(0, len(origins), size)):
            window = self._window(fresh, batch[0], batch[-1], steps)
            inputs = None if window.inputs is None else torch.from_numpy(window.inputs)
            stretch = self._stretch(torch.from_numpy(window.x), inputs, window.start)
            lasts = np.array(batch) - 1 - window.start
            values = forecast(stretch, self.fit.equations, lasts, steps, levels)
            if self.choices.log:
                values = self.choices.transform.inverse(torch.from_numpy(values)).numpy()
            yield from (Bands(nodes, *each) for each in zip(batch, values, strict=True))

    def forward(self, x: Tensor, steps: int, inputs: Tensor | None, origin: int) -> Tensor:
        self._check_shapes(x, steps, inputs)
        if inputs is not None:
            inputs = inputs.double().expand(*x.shape[:-2], *inputs.shape[-2:])
        stretch = self._stretch(x.double(), inputs, origin - x.shape[-2])
        nodes, last = np.arange(x.shape[-3]), np.array([x.shape[-2] - 1])
        block = stretch.block(nodes, last, np.arange(1, steps + 1))
        means = [
            torch.maximum(equation(block, variable)[..., 0, :], equation.floor(series)[..., -1:])
            for variable, (equation, series) in enumerate(
                zip(self.fit.equations, stretch.series, strict=True)
            )
        ]
        empty = torch.stack([each.isnan().all(-1, keepdim=True) for each in stretch.series], -1)
        mean = torch.stack(means, dim=-1)
        # A node without a value takes the others' mean, so that a loss stays finite.
        others = (mean * ~empty).sum(-3, keepdim=True) / (~empty).sum(-3, keepdim=True).clamp(min=1)
        mean = mean.where(~empty, others)
        return (self.choices.transform.inverse(mean) if self.choices.log else mean).to(x.dtype)

    def grown(self, graph: Graph, neighbours: np.ndarray, fresh: Observations) -> Self:
        history = self.history.with_empty_nodes(len(neighbours))
        fit = stored.with_new_nodes(self.fit, neighbours)
        same = self.timeline, self.labels, self.choices
        return type(self)(history, graph, self.fitted, *same, fit, self.remarks)

    def updated(self, fresh: Observations) -> Self:
        start = max(min(self.history.start, fresh.start), 0)
        stop = max(self.history.stop, fresh.stop)
        start = max(start, fresh.start - 2 * self.memory)
        known = [
            each.input_series().stop for each in (self.history, fresh) if each.inputs is not None
        ]
        seen = self._merged(self.history, fresh, start, stop, max([stop, *known]))
        state = self._refit(seen)
        # The transitions before the history are no longer there to count.
        old = count_transitions(self.history.x[:, max(start - self.history.start, 0) :])
        new = count_transitions(seen.x[:, max(self.history.start - start, 0) :])
        total = np.maximum(self.transitions - old + new, state.transitions)
        return state.replace(fit=replace(state.fit, transitions=total))

    def refitted(self, past: Observations) -> Self:
        state = self._refit(self._merged(past, past, past.start, past.stop, past.stop))
        return state.replace(history=self.history)

    def coefficient_table(self, network: Network) -> pd.DataFrame:
        inputs = None if self.history.inputs is None else torch.from_numpy(self.history.inputs)
        stretch = self._stretch(torch.from_numpy(self.history.x), inputs, self.history.start)
        linear = coefficients.nearest_autoregression(self.fit, stretch, self.lags)
        return coefficients.coefficient_table(self.fit, self.choices, linear, network)

    def coefficient_map(self, network: Network) -> tuple[list[str], np.ndarray] | None:
        return coefficients.coefficient_map(self.fit, network)

    def contributions(self, network: Network) -> pd.DataFrame:
        return explaining.contributions(self.fit, self.choices, network)

    def seasonal_shape(self, network: Network) -> pd.DataFrame:
        return explaining.seasonal_shape(self.fit, self.choices, self.history, network)

    def notes(self, network: Network) -> list[str]:
        return self.remarks + notes.fit_notes(self.fit, self.choices, self.history, network)

    def cautions(self, network: Network, fresh: Observations) -> list[str]:
        window = self._window(fresh, fresh.stop, fresh.stop, 0)
        # Earlier faults are among the notes of the fit, and no longer move a forecast.
        since = max(min(self.history.stop, fresh.stop - 1), fresh.start)
        return notes.fresh_notes(self.fit, self.choices, self.graph, window, since, network)

    def to_plain(self) -> dict[str, Any]:
        own = {"choices": self.choices.state(), "remarks": self.remarks}
        return own | stored.to_plain(self.fit)

    @classmethod
    def from_plain(
        cls,
        file: Stored,
        timeline: Timeline,
        history: Observations,
        graph: Graph,
        fitted: range,
        calibrated: range,
    ) -> Self:
        labels = Labels(list(file["variables"]), list(file["inputs"]))
        fit = stored.from_plain(file, graph.num_nodes, labels)
        choices = Choices.from_state(file["choices"])
        return cls(history, graph, fitted, timeline, labels, choices, fit, file["remarks"])

    def _refit(self, seen: Observations) -> Self:
        same = self.timeline, self.labels, self.choices
        return self.fitted_to(seen, self.graph, *same, self.remarks)

    def _window(self, fresh: Observations, first: int, last: int, steps: int) -> Observations:
        """What forecasts of `steps` steps from the origins `first` to `last` read."""
        start = min(max(first - self.memory, min(self.history.start, fresh.start)), first - 1)
        return self._merged(self.history, fresh, start, last, last + steps)

    def _merged(
        self, old: Observations, fresh: Observations, start: int, stop: int, inputs_stop: int
    ) -> Observations:
        nodes, inputs = np.arange(self.graph.num_nodes), None
        if self.labels.inputs:
            source = self.history if old.inputs is None else old
            inputs = source.merged_inputs(fresh, nodes, start, inputs_stop)
        return Observations.starting_at(start, old.merged_with(fresh, nodes, start, stop), inputs)

    def _stretch(self, x: Tensor, inputs: Tensor | None, start: int) -> Stretch:
        x, fit = self.choices.transform(x) if self.choices.log else x, self.fit
        inputs = None if inputs is None else departures(inputs, fit.typical_inputs)
        pairs = zip(fit.preparations, x.unbind(-1), strict=True)
        series = [preparation.screened(each, inputs, self.graph) for preparation, each in pairs]
        return Stretch(
            series, inputs, fit.preparations, self.graph, self.seasons, self.timeline, start
        )

    def _check_shapes(self, x: Tensor, steps: int, inputs: Tensor | None) -> None:
        nodes, _, dim = self.history.x.shape
        if x.ndim < 3 or (x.shape[-3], x.shape[-1]) != (nodes, dim) or not x.shape[-2]:
            raise InputError(f"x must have shape [..., {nodes}, time, {dim}], not {list(x.shape)}.")
        if not self.labels.inputs and inputs is not None:
            raise InputError("This model was fitted without inputs. Leave them out.")
        shape = [nodes, x.shape[-2] + steps, len(self.labels.inputs)]
        if self.labels.inputs and (inputs is None or list(inputs.shape[-3:]) != shape):
            raise InputError(
                f"This model needs {', '.join(self.labels.inputs)} at every step of x and of the "
                f"forecast: give inputs of shape [..., {', '.join(map(str, shape))}]."
            )


def fit_direct(
    seen: Observations,
    network: Network,
    graph: Graph | None,
    steps: int,
    season: SeasonSetting = "auto",
    lags: int | None = None,
    bias: bool | None = None,
    log: bool = False,
    without: Sequence[str] = (),
) -> DirectState:
    """Settle the seasons and the graph, and fit. The arguments are those of `Forecaster.fit`.

    Args:
        graph: None builds one from the likeness of the series
        without: as in `Choices`

    Raises:
        InputError: if a setting is wrong, or a variable has too few values
    """
    choices = Choices(steps, bias=bool(bias), log=bool(log), without=tuple(without))
    if lags is not None:
        choices = replace(choices, lags=as_count(lags, "lags"))
    count, length, _ = seen.x.shape
    if lags is not None and lags >= length:
        raise InputError(f"lags={lags} needs more than {lags} steps, but the series has {length}.")
    sample = seen.x[:: -(-count // SEASON_SEARCH_NODES)]
    sample = np.where(find_faults(sample, graph if len(sample) == count else None), np.nan, sample)
    sample = choices.transform(torch.from_numpy(sample)).numpy() if log else sample
    seasons = resolve_seasons(season, sample, network.timeline)
    remarks = [
        f"The season of {each.period} steps is left out: the series has only {length}."
        for each in seasons
        if each.period >= length
    ]
    choices = replace(choices, seasons=tuple(each for each in seasons if each.period < length))
    if graph is None and (count == 1 or length < 2):
        graph = Graph.from_edge_index([], count)
    elif graph is None:
        graph = likeness_graph(seen.x)
        remarks.append(
            "No graph was given, so each node is joined to those whose training series move most "
            f"like its own ({graph.num_edges:,} edges)."
        )
    labels = Labels(list(network.variables), list(network.inputs))
    return DirectState.fitted_to(seen, graph, network.timeline, labels, choices, remarks)

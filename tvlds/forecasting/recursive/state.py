"""The state of a forecaster whose model is a `GraphLDS`, or a `Hybrid` around one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from tvlds.design.moments import Moments
from tvlds.design.timeline import Timeline
from tvlds.design.transforms import Transform
from tvlds.errors import InputError
from tvlds.estimators.refitting import Tuned
from tvlds.forecasting.observations import Network, Observations
from tvlds.forecasting.plain import Stored
from tvlds.forecasting.recipe import Recipe
from tvlds.forecasting.recursive import explaining
from tvlds.forecasting.recursive.engine import Engine, linear_parts
from tvlds.forecasting.recursive.estimation import stack_moments, sum_transitions
from tvlds.forecasting.recursive.stored import pack, unpack
from tvlds.forecasting.recursive.units import NEVER, borrow_units, own_units
from tvlds.forecasting.recursive.updating import (
    add_transitions,
    coefficients,
    solve_again,
    with_coefficients,
)
from tvlds.forecasting.stability import radii
from tvlds.forecasting.state import Bands, State
from tvlds.graph import Graph
from tvlds.model import GraphLDS

# How often a backtest estimates the mean and the scale of late starters anew.
LATE_STAGES = 16


class RecursiveState(State):
    """One linear system per node, in the units of `transform`.

    Attributes:
        recipe: how the coefficients were estimated
        moments: the statistics of every transition seen, whether fitted on or not
        units_from: the first origin at which each series' stored offset and scale hold, [nodes,
            dim]. Before it they are estimated from the values up to the origin.
        nonnegative: the variables whose forecasts stop at zero, [dim]
        faults: the latest readings that look faulty, for the notes
    """

    kind = "recursive"
    refits_everything = False

    def __init__(
        self,
        model: GraphLDS,
        recipe: Recipe,
        engine: Engine,
        history: Observations,
        moments: Moments,
        fitted: range,
        calibrated: range,
    ) -> None:
        super().__init__(history, model.graph, fitted, calibrated)
        self.model, self.neural = model, engine.network
        self.recipe, self.moments, self._engine = recipe, moments, engine
        self.units_from = np.full((model.num_nodes, model.dim), -NEVER)
        self.nonnegative = np.zeros(model.dim, dtype=bool)
        self.faults: list[list[float]] = []

    @property
    def engine(self) -> Engine:
        """The filter's parameters, with the coefficients that `model` has now."""
        return self._engine.with_model(self.model)

    @property
    def transform(self) -> Transform:
        return self._engine.transform

    @property
    def lam(self) -> float | Tensor:
        return self.recipe.lam

    @property
    def logarithmic(self) -> bool:
        return self.transform.log

    @property
    def given_lags(self) -> int | None:
        return None if isinstance(self.recipe.estimator, Tuned) else self.model.lags

    @property
    def memory(self) -> int:
        return self._engine.memory

    @property
    def method(self) -> str:
        return self.recipe.estimator.name

    @property
    def transitions(self) -> np.ndarray:
        return self.moments.count.numpy().astype(np.int64)

    def describe(self) -> str:
        chosen, lags = self.recipe.estimator.describe(), self.model.lags
        return chosen if " lag" in chosen else f"{lags} lag{'s' * (lags > 1)}, {chosen}"

    def bands(
        self, fresh: Observations, origins: range, steps: int, levels: Sequence[float]
    ) -> Iterator[Bands]:
        nodes = np.sort(fresh.nodes) if self.neural is None else self.history.nodes
        late = self._late_starters(fresh, nodes, origins)
        if self.neural is not None:  # It reads all nodes at once.
            late[:] = late.any()
        runs = [(nodes[~late], origins)]
        if late.any():
            size = -(-len(origins) // LATE_STAGES)
            runs += [(nodes[late], origins[k : k + size]) for k in range(0, len(origins), size)]
        bounds = [b for each in levels for b in self._engine.calibration.multipliers(each, steps)]
        for rows, stage in runs:
            if not rows.size:
                continue
            unknown = (self.units_from[rows] > stage[0]).any()
            engine = self._in_own_units(fresh, stage[0])[0] if unknown else self.engine
            engine = engine if len(rows) == self.graph.num_nodes else engine.take(rows)
            start = max(stage[0] - self.memory, min(fresh.start, self.history.start))
            x = self.history.merged_with(fresh, rows, start, stage[-1])
            floor = np.where(self._still_nonnegative(fresh), 0, -np.inf)
            for forecast in engine.run(x, [origin - start for origin in stage], steps):
                values = np.maximum(engine.bands(forecast, bounds), floor)
                yield Bands(rows[forecast.rows], start + forecast.origin, values)

    def forward(self, x: Tensor, steps: int, inputs: Tensor | None, origin: int) -> Tensor:
        if inputs is not None:
            raise InputError("This model was fitted without inputs. Leave them out.")
        if (x.shape[-3], x.shape[-1]) != (nodes := self.model.num_nodes, dim := self.model.dim):
            raise InputError(f"x must have shape [..., {nodes}, time, {dim}], not {list(x.shape)}.")
        model = self.model if self.neural is None else self.neural
        return self.transform.inverse(model.forecast(self.transform(x), steps))

    def grown(self, graph: Graph, neighbours: np.ndarray, fresh: Observations) -> Self:
        """A new node takes its neighbours' median coefficients, as the TV penalty would choose."""
        if self.neural is not None:
            raise InputError(
                "The data has nodes that are not in the model, and a neural model cannot take "
                "new nodes. Leave them out of the data, or train again with them."
            )

        def extended(values: np.ndarray) -> np.ndarray:
            return np.concatenate([values, values[neighbours].mean(axis=1)])

        old, coef, count = self._engine.systems, coefficients(self.model), len(neighbours)
        coef = np.concatenate([coef, np.median(coef[neighbours], axis=1)])
        model = with_coefficients(self.model, coef, graph)
        prior = map(extended, (old.noise, old.mean, old.spread))
        # Placeholders: `units_from` has them estimated from the neighbours and the nodes' values.
        transform = self.transform.select(
            torch.from_numpy(np.r_[self.history.nodes, neighbours[:, 0]])
        )
        history, new = self.history.with_empty_nodes(count), slice(-count, None)
        nothing = sum_transitions(model, transform.select(new), history.x[new])
        systems = type(old)(*linear_parts(model), *prior)
        return self.replace(
            model=model,
            graph=graph,
            history=history,
            moments=stack_moments([self.moments, nothing]),
            units_from=np.pad(self.units_from, [(0, count), (0, 0)], constant_values=NEVER),
            _engine=replace(self._engine, systems=systems, transform=transform),
        )

    def updated(self, fresh: Observations) -> Self:
        history, stop = self.history, max(self.history.stop, fresh.stop)
        engine, settled = self._in_own_units(fresh, stop)
        moments = self.moments
        if fresh is not history:
            recount = (self.transitions == 0) | (self.units_from > stop).any(axis=1)
            moments = add_transitions(
                self.model, engine.transform, moments, history, fresh, recount
            )
            first = max(stop - self.memory, 0)
            history = history.starting_at(
                first, history.merged_with(fresh, history.nodes, first, stop)
            )
        return self.replace(
            model=solve_again(self.model, self.recipe, moments, engine.systems),
            history=history,
            moments=moments,
            fitted=range(self.model.lags, stop),
            units_from=np.where(settled, stop, self.units_from),
            nonnegative=self._still_nonnegative(fresh),
            faults=(self._fresh_faults(fresh) + self.faults)[: explaining.NAMED_FAULTS],
            _engine=engine,
        )

    def refitted(self, past: Observations) -> Self:
        engine = self._in_own_units(past, past.stop)[0]
        x = past.merged_with(past, self.history.nodes, past.start, past.stop)
        moments = sum_transitions(self.model, engine.transform, x)
        return self.replace(model=solve_again(self.model, self.recipe, moments, engine.systems))

    def coefficient_table(self, network: Network) -> pd.DataFrame:
        return explaining.coefficient_table(self.model, self.engine, network)

    def coefficient_map(self, network: Network) -> tuple[list[str], np.ndarray]:
        names = self.model.regressors.coefficient_names(network.variables)
        return names, coefficients(self.model).reshape(-1, len(names))

    def notes(self, network: Network) -> list[str]:
        notes = explaining.fault_notes(self.faults, network)
        notes += explaining.fit_notes(self.model, self.engine, self.moments, network)
        if not self.recipe.can_refit and self.neural is None:
            notes.append(
                "The saved model and its forecasts are the linear part of the network alone."
            )
        return notes

    def cautions(self, network: Network, fresh: Observations) -> list[str]:
        nodes, stop = np.sort(fresh.nodes), fresh.stop
        nodes = nodes[(self.units_from[nodes] <= stop).all(axis=1)]
        x = self.history.merged_with(fresh, nodes, stop - explaining.SHIFT_STEPS, stop)
        notes = explaining.fault_notes(self._fresh_faults(fresh), network)
        return notes + explaining.shift_notes(self._engine.take(nodes), nodes, x, network)

    def long_run_mean(self) -> np.ndarray:
        late = self.units_from > -NEVER
        return replace(
            self._engine, transform=borrow_units(self.transform, late, self.graph)
        ).long_run_mean()

    def spectral_radii(self) -> np.ndarray:
        return radii(linear_parts(self.model)[0], self.graph)

    def to_plain(self) -> dict[str, Any]:
        own = {
            "units_from": self.units_from,
            "nonnegative": self.nonnegative,
            "faults": self.faults,
        }
        return pack(self.model, self.recipe, self._engine, self.moments) | own

    @classmethod
    def from_plain(
        cls,
        stored: Stored,
        timeline: Timeline,
        history: Observations,
        graph: Graph,
        fitted: range,
        calibrated: range,
    ) -> Self:
        dim = history.x.shape[-1]
        model, recipe, engine, moments = unpack(stored, graph, dim)
        state = cls(model, recipe, engine, history, moments, fitted, calibrated)
        if stored["units_from"] is not None:
            state.units_from = stored.array("units_from", graph.num_nodes, dim)
            state.nonnegative = stored.array("nonnegative", dim)
            state.faults = [list(map(float, each)) for each in stored["faults"]]
        return state

    def _late_starters(self, fresh: Observations, nodes: np.ndarray, origins: range) -> np.ndarray:
        """Which of `nodes` have a series of unknown units with a value before the last origin."""
        unknown = self.units_from[nodes] > origins[0]
        rows = np.flatnonzero(unknown.any(axis=1))
        start = max(origins[0] - self.memory, min(fresh.start, self.history.start))
        x = self.history.merged_with(fresh, nodes[rows], min(start, origins[-1]), origins[-1])
        unknown[rows] &= ~np.isnan(x).all(axis=1)
        return unknown.any(axis=1)

    def _fresh_faults(self, fresh: Observations) -> list[list[float]]:
        """The faulty readings that `fresh` adds after the history."""
        history = self.history
        if fresh.stop <= history.stop:
            return []
        start = max(fresh.start - self.memory, min(fresh.start, history.start))
        x = history.merged_with(fresh, history.nodes, start, fresh.stop)
        return explaining.latest_faults(history.starting_at(start, x), self.graph, history.stop)

    def _still_nonnegative(self, fresh: Observations) -> np.ndarray:
        return self.nonnegative & ~(fresh.x < 0).any(axis=(0, 1))

    def _in_own_units(self, fresh: Observations, origin: int) -> tuple[Engine, np.ndarray]:
        """`own_units` for the series whose stored units do not hold at `origin`."""
        unknown, engine = self.units_from > origin, self.engine
        rows = np.flatnonzero(unknown.any(axis=1))
        start = max(origin - self.memory, min(fresh.start, self.history.start))
        x = self.history.merged_with(fresh, rows, min(start, origin - 1), origin)
        borrowed = replace(engine, transform=borrow_units(engine.transform, unknown, self.graph))
        return own_units(borrowed, unknown, rows, x)

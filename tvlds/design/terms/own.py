"""Regressors from a node's own recent values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from tvlds.design.past import LONG_RUN_SPAN, Past
from tvlds.design.running import divide, root
from tvlds.design.terms.base import ForecastTerm, Traits


@dataclass(frozen=True)
class Earlier(ForecastTerm, kind="earlier"):
    """The values before the last one, which every forecast starts from."""

    lags: int

    @classmethod
    def propose(cls, traits: Traits) -> list[Earlier]:
        return [cls(traits.lags)] if traits.lags > 1 else []

    def names(self, variables: Sequence[str]) -> list[str]:
        return [f"{variables[0]}[t-{lag}]" for lag in range(2, self.lags + 1)]

    def ahead(self, past: Past) -> list[Tensor]:
        return [past.lag(lag) for lag in range(1, self.lags)]


@dataclass(frozen=True)
class RunningMeans(ForecastTerm, kind="means"):
    """Exponential smoothing, from the last few steps to the long run."""

    spans: tuple[int, ...] = (2, 5, 15, 50, LONG_RUN_SPAN)

    def names(self, variables: Sequence[str]) -> list[str]:
        return [f"{variables[0]} mean({span})" for span in self.spans]

    def ahead(self, past: Past) -> list[Tensor]:
        return [past.mean(span) for span in self.spans]

    @property
    def varying(self) -> dict[int, str]:
        return {len(self.spans) - 1: "return to the long-run mean"}


@dataclass(frozen=True)
class RunningMedians(ForecastTerm, kind="medians"):
    """Medians of the last few values, which pass over a brief peak."""

    widths: tuple[int, ...] = (3, 7)

    def names(self, variables: Sequence[str]) -> list[str]:
        return [f"{variables[0]} median({width})" for width in self.widths]

    def ahead(self, past: Past) -> list[Tensor]:
        recent = torch.cat([past.lag(lag) for lag in range(max(self.widths))], dim=-1)
        return [recent[..., :width].median(-1, keepdim=True).values for width in self.widths]


@dataclass(frozen=True)
class RootMeans(ForecastTerm, kind="root_means"):
    """Squared running means of square roots: the typical level of a skewed series."""

    spans: tuple[int, ...] = (5, 30)

    @classmethod
    def propose(cls, traits: Traits) -> list[RootMeans]:
        return [cls()] if traits.nonnegative else []

    def names(self, variables: Sequence[str]) -> list[str]:
        return [f"{variables[0]} root mean({span})" for span in self.spans]

    def ahead(self, past: Past) -> list[Tensor]:
        roots = past.shared(self, lambda: root(past.values))
        return [past.smooth(roots, span).square() for span in self.spans]


@dataclass(frozen=True)
class Trend(ForecastTerm, kind="trend"):
    """The line through two running means, as in Brown's double smoothing, up to `reach`."""

    reach: int
    spans: tuple[int, int] = (2, 15)

    @classmethod
    def propose(cls, traits: Traits) -> list[Trend]:
        return [cls(traits.reach)]

    def names(self, variables: Sequence[str]) -> list[str]:
        return [f"{variables[0]} trend"]

    def ahead(self, past: Past) -> list[Tensor]:
        short, long = self.spans
        step = torch.arange(past.values.shape[-1]).to(past.values).expand_as(past.values)
        recent, older = past.smooth(step, short), past.smooth(step, long)
        slope = (past.mean(short) - past.mean(long)) / (recent - older).clamp(min=1)
        return [past.last + slope * past.horizons.clamp(max=self.reach)]


@dataclass(frozen=True)
class Saturation(ForecastTerm, kind="saturation"):
    """Lets large or volatile departures from the running means fade at another rate."""

    forecasts = False

    def names(self, variables: Sequence[str]) -> list[str]:
        kinds = "bounded change", "bounded departure(5)", "bounded departure", "absolute change"
        volatile = "volatile departure(5)", "volatile departure"
        return [f"{variables[0]} {kind}" for kind in (*kinds, *volatile)]

    def ahead(self, past: Past) -> list[Tensor]:
        usual, recent = past.volatility(20), past.volatility(3)
        change, short, long = (
            past.last - each for each in (past.lag(1), past.mean(5), past.mean(LONG_RUN_SPAN))
        )
        excitement = divide(recent - usual, recent + usual)
        return [
            usual * divide(change, 2 * usual).tanh(),
            usual * divide(short, 2 * usual).tanh(),
            past.scale * past.scores(long).tanh(),
            change.abs(),
            short * excitement,
            long * excitement,
        ]


@dataclass(frozen=True)
class Drift(ForecastTerm, kind="drift"):
    """An intercept of the change, in proportion to the node's scale."""

    forecasts = False

    @classmethod
    def propose(cls, traits: Traits) -> list[Drift]:
        return [cls()] if traits.intercept else []

    def names(self, variables: Sequence[str]) -> list[str]:
        return [f"{variables[0]} scale"]

    def ahead(self, past: Past) -> list[Tensor]:
        return [past.scale]


@dataclass(frozen=True)
class SteadyTrend(ForecastTerm, kind="steady_trend"):
    """The last few changes go on, as far as they all went one way.

    The share is the square of Kaufman's efficiency ratio. A fall towards zero slows as it nears it.
    """

    reach: int
    nonnegative: bool
    widths: tuple[int, ...] = (3, 7)

    @classmethod
    def propose(cls, traits: Traits) -> list[SteadyTrend]:
        return [cls(traits.reach, traits.nonnegative)]

    def names(self, variables: Sequence[str]) -> list[str]:
        return [f"{variables[0]} steady trend({width})" for width in self.widths]

    def ahead(self, past: Past) -> list[Tensor]:
        changes = -torch.cat([past.lag(lag) for lag in range(max(self.widths) + 1)], -1).diff()
        columns = []
        for width in self.widths:
            slope = changes[..., :width].mean(-1, keepdim=True)
            steadiness = divide(slope.abs(), changes[..., :width].abs().mean(-1, keepdim=True))
            change = slope * steadiness.square() * past.horizons.clamp(max=self.reach)
            if self.nonnegative:
                room = past.last.clamp(min=0)
                change = change.where(change > 0, room * divide(change.clamp(max=0), room).expm1())
            columns.append(past.last + change)
        return columns

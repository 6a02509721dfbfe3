"""Regressors from other nodes' values of the same variable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from tvlds.design.past import LONG_RUN_SPAN, Past
from tvlds.design.running import divide
from tvlds.design.terms.base import NETWORK, ForecastTerm, Traits


@dataclass(frozen=True)
class SharedDeparture(ForecastTerm, kind="shared_departure"):
    """A node's running mean plus the others' departure from theirs: only what is shared lasts."""

    group, shrinkage = NETWORK, 2.0

    def names(self, variables: Sequence[str]) -> list[str]:
        kinds = "network departure", "network departure(15)", "smoothed network departure"
        return [f"{variables[0]} by {kind}" for kind in (*kinds, "neighbours' departure")]

    def ahead(self, past: Past) -> list[Tensor]:
        long_run, medium = past.mean(LONG_RUN_SPAN), past.mean(15)
        return [
            long_run + past.network(past.last - long_run),
            medium + past.network(past.last - medium),
            long_run + past.network(past.mean(5) - long_run),
            long_run + past.nearby(past.last - long_run),
        ]

    @property
    def varying(self) -> dict[int, str]:
        return {3: "pull of the neighbours"}


@dataclass(frozen=True)
class SharedMomentum(ForecastTerm, kind="shared_momentum"):
    """The last value plus the network's latest change."""

    group, shrinkage = NETWORK, 2.0

    def names(self, variables: Sequence[str]) -> list[str]:
        return [f"{variables[0]} by network {kind}" for kind in ("change", "smoothed change")]

    def ahead(self, past: Past) -> list[Tensor]:
        changes = past.last - past.lag(1), past.mean(2) - past.mean(5)
        return [past.last + past.network(change) for change in changes]


@dataclass(frozen=True)
class Growth(ForecastTerm, kind="growth"):
    """The last value, growing or decaying at the network's latest rate. It at most triples."""

    group, shrinkage = NETWORK, 2.0

    @classmethod
    def propose(cls, traits: Traits) -> list[Growth]:
        return [cls()] if traits.nonnegative else []

    def names(self, variables: Sequence[str]) -> list[str]:
        return [f"{variables[0]} by network growth({span})" for span in (1, 3)]

    def ahead(self, past: Past) -> list[Tensor]:
        size, columns = past.mean(5).clamp(min=0), []
        for span, damping in ((1, 0.7), (3, 1.0)):
            now, before = (
                past.network_mean(divide(each.clamp(min=0), size).clamp(max=10)) + 0.05
                for each in (past.last, past.lag(span))
            )
            rate = (now / before).log() / span
            growth = (damping * rate * past.horizons**damping).tanh().expm1()
            columns.append(past.last * (1 + past.following * growth))
        return columns


@dataclass(frozen=True)
class NeighbourChanges(ForecastTerm, kind="neighbour_changes"):
    """The neighbours' latest changes."""

    group, forecasts = NETWORK, False

    def names(self, variables: Sequence[str]) -> list[str]:
        return [f"{variables[0]} neighbours' {kind}" for kind in ("change", "departure(5)")]

    def ahead(self, past: Past) -> list[Tensor]:
        return [past.nearby(past.last - each) for each in (past.lag(1), past.mean(5))]


@dataclass(frozen=True)
class Leaders(ForecastTerm, kind="leaders"):
    """What has happened at a node's leaders and is due to arrive. Zero at a node without any."""

    group, forecasts = "leading neighbours", False

    @classmethod
    def propose(cls, traits: Traits) -> list[Leaders]:
        return [cls()] if traits.led else []

    def names(self, variables: Sequence[str]) -> list[str]:
        kinds = "leaders' change", "leaders' departure", "follower's departure"
        return [f"{variables[0]} {kind}" for kind in kinds]

    def ahead(self, past: Past) -> list[Tensor]:
        follower, leader, lag = torch.from_numpy(past.leaders).to(past.values.device)
        long_run = past.mean(LONG_RUN_SPAN)
        departure = past.scores(past.last - long_run)
        longest = int(past.leaders[2].max(initial=0))
        recent = torch.cat([past.lag(each) for each in range(longest + 1)], dim=-1)
        recent = past.scores(recent - long_run).index_select(-3, leader)

        def lagged(steps: Tensor) -> Tensor:
            return recent.gather(-1, steps[:, None].expand(*recent.shape[:-1], steps.shape[-1]))

        due = lagged((lag[:, None] - past.horizons.long()).clamp(min=0))
        own = departure.index_select(-3, follower)
        share = 1 / follower.bincount().index_select(0, follower).to(due)[:, None, None]
        columns = []
        for each in (due - lagged(lag[:, None]), due - own, own):
            total = each.new_zeros(*departure.shape[:-1], each.shape[-1])
            columns.append(past.scale * total.index_add(-3, follower, each * share))
        return columns

    @property
    def varying(self) -> dict[int, str]:
        return {0: "response to the leaders"}

"""Regressors from the same phase of earlier cycles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from tvlds.design.past import LONG_RUN_SPAN, Past
from tvlds.design.running import Profile, discounted_sum, divide, root, trailing_sum
from tvlds.design.terms.base import SEASON, ForecastTerm, Traits

# An earlier cycle's weight is its distance from the present one to minus this power.
SIMILARITY_POWER = 4.0


@dataclass(frozen=True)
class _OfOneSeason(ForecastTerm):
    """A term for each season. `season` is its index, and `label` its name."""

    season: int
    label: str

    group, shrinkage = SEASON, 3.0

    @classmethod
    def propose(cls, traits: Traits) -> list[Self]:
        return [cls(index, season.name) for index, season in enumerate(traits.seasons)]


@dataclass(frozen=True)
class AdditiveSeason(_OfOneSeason, kind="additive_season"):
    """The profile, alone and plus the recent residuals of the node, the network or neighbours."""

    spans: tuple[int, ...] = (1, 3, 10, 50)

    def names(self, variables: Sequence[str]) -> list[str]:
        residuals = [f"residual({span})" for span in self.spans]
        residuals += ["network residual", "neighbours' residual"]
        profile = f"{variables[0]} profile({self.label})"
        return [profile, *(f"{profile} + {each}" for each in residuals)]

    def ahead(self, past: Past) -> list[Tensor]:
        usual = past.usual(self.season)[0]
        residual = past.shared(self, lambda: past.values - usual)
        weight = past.residual_weight(self.season)
        recent = [past.smooth(residual, span, weight) for span in self.spans]
        recent += [past.network(past.at(residual)), past.nearby(past.at(residual))]
        profile = past.usual_ahead(self.season)
        return [profile, *(profile + each for each in recent)]

    @property
    def varying(self) -> dict[int, str]:
        return {3: f"strength of the season ({self.label})"}


@dataclass(frozen=True)
class MultiplicativeSeason(_OfOneSeason, kind="multiplicative_season"):
    """The profile times the recent ratio of the series to it."""

    spans: tuple[float, ...] = (1.5, 7)

    @classmethod
    def propose(cls, traits: Traits) -> list[Self]:
        return super().propose(traits) if traits.nonnegative else []

    def names(self, variables: Sequence[str]) -> list[str]:
        return [f"{variables[0]} profile({self.label}) * ratio({span})" for span in self.spans]

    def ahead(self, past: Past) -> list[Tensor]:
        usual = past.usual(self.season)[0]
        weight, floor = past.residual_weight(self.season), 0.1 * past.mean(LONG_RUN_SPAN).abs()
        profile, columns = past.usual_ahead(self.season), []
        for span in self.spans:
            actual, expected = (past.smooth(each, span, weight) for each in (past.values, usual))
            columns.append(profile * divide(actual + floor, expected + floor).clamp(0.2, 5))
        return columns


@dataclass(frozen=True)
class RootSeason(_OfOneSeason, kind="root_season"):
    """The additive forecasts of the square roots, squared. One high peak moves them less."""

    spans: tuple[int, ...] = (1, 3, 10, 50)

    @classmethod
    def propose(cls, traits: Traits) -> list[Self]:
        return super().propose(traits)[:1] if traits.nonnegative else []

    def names(self, variables: Sequence[str]) -> list[str]:
        profile = f"{variables[0]} root profile({self.label})"
        return [profile, *(f"{profile} + residual({span})" for span in self.spans)]

    def ahead(self, past: Past) -> list[Tensor]:
        layout, weight = past.layout, past.residual_weight(self.season)
        profile, residual = past.shared(self, lambda: self._profile_and_residual(past))
        mean, known = profile.at(layout.targets, layout.origins[:, None])
        mean = mean.where(known, root(past.mean(LONG_RUN_SPAN)))
        recent = [past.smooth(residual, span, weight) for span in self.spans]
        return [each.clamp(min=0).square() for each in (mean, *(mean + one for one in recent))]

    def _profile_and_residual(self, past: Past) -> tuple[Profile, Tensor]:
        roots = root(past.values)
        profile = Profile(past.layout.cycles[self.season], roots, past.weight)
        usual, known = profile.before
        return profile, roots - usual.where(known, root(past.long_run))


@dataclass(frozen=True)
class SeasonalSaturation(_OfOneSeason, kind="seasonal_saturation"):
    """Lets a series approach its profile at a rate that depends on its state and on the way."""

    forecasts = False

    @classmethod
    def propose(cls, traits: Traits) -> list[Self]:
        return super().propose(traits)[:1]

    def names(self, variables: Sequence[str]) -> list[str]:
        kinds = "by departure", "by volatility", "absolute", "bounded"
        return [f"{variables[0]} way to profile({self.label}), {kind}" for kind in kinds]

    def ahead(self, past: Past) -> list[Tensor]:
        way = (past.usual_ahead(self.season) - past.last) * past.at(past.usual(self.season)[1])
        usual, recent = past.volatility(20), past.volatility(3)
        return [
            way * past.scores(past.last - past.mean(LONG_RUN_SPAN)).tanh(),
            way * divide(recent - usual, recent + usual),
            way.abs(),
            past.scale * past.scores(way).tanh(),
        ]


@dataclass(frozen=True)
class SmoothShapes(ForecastTerm, kind="smooth_shapes"):
    """The sum of all seasons' shapes plus a running level, as in Holt and Winters's method.

    A shape is free of trend, smoothed over the phases, and half the network's. So a season that
    was seen only once or twice gives a usable one.
    """

    periods: tuple[int, ...]
    spans: tuple[int, ...] = (1, 3, 10, 50)

    group, shrinkage = SEASON, 3.0

    @classmethod
    def propose(cls, traits: Traits) -> list[SmoothShapes]:
        return [cls(tuple(season.period for season in traits.seasons))] if traits.seasons else []

    def names(self, variables: Sequence[str]) -> list[str]:
        return [f"{variables[0]} seasonal shape + level({span})" for span in self.spans]

    def ahead(self, past: Past) -> list[Tensor]:
        layout, (profiles, rest) = past.layout, past.shared(self, lambda: self._shapes(past))
        shape = sum(profile.at(layout.targets, layout.origins[:, None])[0] for profile in profiles)
        weight = past.residual_weight(0)
        own = [shape + past.smooth(rest, span, weight) - past.mean(span) for span in self.spans]
        pairs = zip(self.spans, own, strict=True)
        return [past.mean(span) + (each + past.network(each)) / 2 for span, each in pairs]

    def _shapes(self, past: Past) -> tuple[list[Profile], Tensor]:
        """Each season's shape, and the series without them."""
        profiles, rest = [], past.values
        for index, period in enumerate(self.periods):
            profiles.append(self._shape(past, rest, index, period))
            rest = rest - profiles[-1].before[0]
        return profiles, rest

    def _shape(self, past: Past, series: Tensor, index: int, period: int) -> Profile:
        started = (past.filled_weight > 0).to(series.dtype)
        # The level is the mean over the last cycle. The first cycle's is known only at its end.
        end = torch.arange(series.shape[-1], device=series.device)
        end = end.clamp(min=min(period, len(end)) - 1)
        level = trailing_sum(series * started, period).index_select(-1, end) / period
        weight = past.weight * (trailing_sum(started, period).index_select(-1, end) == period)
        nested = index and period % self.periods[index - 1] == 0
        width = self.periods[index - 1 if nested else index] // 12
        return Profile(past.layout.cycles[index], series - level, weight, width, period - 1)


@dataclass(frozen=True)
class NetworkRatio(_OfOneSeason, kind="network_ratio"):
    """The profile times the whole network's recent ratio to its profiles, as on a holiday."""

    spans: tuple[float, ...] = (1.2, 4)

    @classmethod
    def propose(cls, traits: Traits) -> list[Self]:
        return super().propose(traits) if traits.nonnegative else []

    def names(self, variables: Sequence[str]) -> list[str]:
        profile = f"{variables[0]} profile({self.label})"
        return [f"{profile} * network ratio({span})" for span in self.spans]

    def ahead(self, past: Past) -> list[Tensor]:
        usual = past.usual(self.season)[0]
        weight, profile = past.residual_weight(self.season), past.usual_ahead(self.season)
        recent = [
            [past.smooth(each, span, weight) for each in (past.values, usual)]
            for span in self.spans
        ]
        return [past.rescaled(profile, actual, expected) for actual, expected in recent]


@dataclass(frozen=True)
class SimilarCycles(ForecastTerm, kind="similar_cycles"):
    """A profile from the earlier cycles in which the network was most like it is now.

    So working days are forecast from working days, even before a week has been seen twice.
    """

    period: int
    nonnegative: bool
    cycles: int = 7

    group, shrinkage = SEASON, 3.0

    @classmethod
    def propose(cls, traits: Traits) -> list[SimilarCycles]:
        return [cls(season.period, traits.nonnegative) for season in traits.seasons[:1]]

    def names(self, variables: Sequence[str]) -> list[str]:
        kinds = "network residual", "residual(1)", "residual(4)"
        return [f"{variables[0]} similar cycles with {kind}" for kind in kinds]

    def ahead(self, past: Past) -> list[Tensor]:
        targets = torch.from_numpy(past.layout.targets).to(past.origins.device)
        span, latest = max(self.period / 6, 3), past.origins[:, None]
        first, steps = past.first_step(max(span, 4)), past.values.shape[-1]
        started = past.filled_weight > 0

        def smooth(series: Tensor, known: Tensor, span: float) -> Tensor:
            sums = (
                discounted_sum(each, 1 - 1 / span, past.origins - first)
                for each in (series * known, known)
            )
            return divide(*sums)[..., None]

        total = torch.zeros_like(past.last)
        sums = [total] * 3
        for back in range(self.period, steps, self.period)[: self.cycles]:
            then, missing = slice(max(first - back, 0), steps - back), (max(back - first, 0), 0)
            earlier, known = (
                pad(past.values[..., then], missing),
                pad(started[..., then], missing).to(total),
            )
            distance = past.scores(smooth((past.values[..., first:] - earlier).abs(), known, span))
            usable = past.at(started, back) & (latest >= back) & (targets - back <= latest)
            share = usable * (past.network_mean(distance) + 0.01) ** -SIMILARITY_POWER
            ahead = past.values[..., (targets - back).clamp(min=0).minimum(latest)]
            found = ahead, past.at(past.values, back), smooth(earlier, known, 4)
            total, sums = total + share, [a + share * b for a, b in zip(sums, found, strict=True)]
        ahead, now, recent = (divide(each, total) for each in sums)
        shared = ahead + past.network(past.last - now)
        if self.nonnegative:
            shared = (shared + past.rescaled(ahead, past.mean(4), recent)) / 2
        columns = shared, ahead + past.last - now, ahead + past.mean(4) - recent
        return [each.where(total > 0, past.last) for each in columns]

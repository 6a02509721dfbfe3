"""Which seasons a network's series have: found from the time axis and the data, or given."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Real

import numpy as np
from torch import Tensor

from tvlds.design.cycles import Season, calendar_seasons
from tvlds.design.periodicity import Spectrum, sample_series
from tvlds.design.timeline import Timeline
from tvlds.errors import InputError

__all__ = ["Season", "SeasonSetting", "resolve_seasons"]

SeasonSetting = str | float | Season | Iterable[str | float | Season] | None

FEWEST_CYCLES, MOST_SEASONS = 1.5, 3
LOG_ODDS = 0.5  # the log posterior odds from which a season is accepted
DISTINCT = 5  # a cycle that repeats less often within a longer one is a harmonic of it
# Steps in a day, a week or a year at the usual sampling rates, and the prior odds of each for
# series without dates. They are generous: a missed season costs far more than a false one.
CUSTOMARY = (
    dict.fromkeys([7, 12, 24, 52], 0.7)
    | dict.fromkeys([96, 144, 168, 288, 336, 365, 1440], 0.25)
    | dict.fromkeys([4, 5, 48], 0.1)
)
DRIFT = 0.05  # periods are alike if they part by this share of a cycle over the whole series


def resolve_seasons(
    season: SeasonSetting, x: np.ndarray | Tensor, timeline: Timeline | None = None
) -> list[Season]:
    """The seasons of `x`, [nodes, time] or [nodes, time, dim], by ascending period.

    Args:
        season: "auto" finds them; None means none. Otherwise a number of steps, one of "day",
            "week", "month" and "year", or several of these. A number that matches the calendar
            follows it. A single season is joined by a multiple that the data clearly shows.
        timeline: its position 0 is the first step of `x`; None counts steps

    Raises:
        InputError: if `season` is none of these.

    >>> x = np.arange(60) % 5 + np.random.default_rng(0).normal(size=(8, 60))
    >>> [season.period for season in resolve_seasons("auto", x)]
    [5]
    """
    if season is None:
        return []
    calendar, given = calendar_seasons(timeline), []
    if not (isinstance(season, str) and season == "auto"):
        several = isinstance(season, Iterable) and not isinstance(season, str)
        asked = list(season) if several else [season]  # type: ignore[arg-type]
        given = list(dict.fromkeys(_given(value, calendar) for value in asked))
        if len(given) != 1:
            return sorted(given, key=lambda each: each.period)
    values = x.detach().cpu().numpy() if isinstance(x, Tensor) else np.asarray(x)
    if values.shape[1] < 8 or not len(series := sample_series(np.atleast_3d(values))):
        return given
    search = _Search(Spectrum(series), timeline or Timeline(0, 1), calendar)
    return sorted(search.extend(*given) if given else search.run(), key=lambda each: each.period)


def _given(value: object, calendar: dict[Season, float]) -> Season:
    if isinstance(value, Season):
        return value
    if isinstance(value, str):
        for season in calendar:
            if value == season.name:
                return season
    elif isinstance(value, Real) and 2 <= (steps := float(value)) < math.inf:
        for season, length in calendar.items():
            if season.calendar != "month" and (
                steps == season.period or abs(steps - length) < 0.05
            ):
                return season
        if steps.is_integer():
            return Season(int(steps))
    names = "".join(f'"{season.name}", ' for season in calendar)
    raise InputError(
        f'season holds {value!r}, but it must be "auto", None, {names}a whole number of steps '
        "from 2 up, or a list of such seasons, as in [24, 168]."
    )


class _Search:
    """Accept the most probable season, remove it, and look again."""

    def __init__(self, spectrum: Spectrum, timeline: Timeline, calendar: dict[Season, float]):
        self.spectrum, self.timeline, self.calendar = spectrum, timeline, calendar
        self.original = spectrum
        self.longest = int(spectrum.steps / FEWEST_CYCLES)
        self.found: list[Season] = []
        self._phases: dict[Season, np.ndarray] = {}
        self._evidence: dict[tuple[Season, Season | None], float] = {}

    def run(self) -> list[Season]:
        for _ in range(2 * MOST_SEASONS):
            periods = {*CUSTOMARY, *self.spectrum.likely_periods(self.longest)}
            periods |= {each.period * times for each in self.found for times in range(2, 8)}
            best = max([*self.calendar, *map(self.season, sorted(periods))], key=self.log_odds)
            best = self.customary(self.refined(best))
            if self.log_odds(best) < LOG_ODDS:
                break
            self.accept(self.inner(self.fundamental(best)))
            if len(self.seasons()) == MOST_SEASONS:
                break
        return self.seasons()

    def extend(self, given: Season) -> list[Season]:
        if 2 * given.period > self.longest:
            return [given]
        self.accept(given)
        periods = [given.period * times for times in range(2, 8)]
        periods += [each.period for each in self.calendar if each.period % given.period == 0]
        best = max(map(self.season, periods), key=self.log_odds)
        return [given, best] if self.log_odds(best) >= LOG_ODDS else [given]

    def accept(self, season: Season) -> None:
        self.found.append(season)
        self.spectrum = self.spectrum.without(self.phases(season), season.period)
        self._evidence.clear()

    def seasons(self) -> list[Season]:
        """Those found, less the harmonics of others."""
        return [a for a in self.found if not any(self.is_harmonic(a, b) for b in self.found)]

    def refined(self, season: Season) -> Season:
        """Climb to the most probable period nearby."""
        stride = max(1, season.period**2 // (8 * self.spectrum.steps))
        while stride and self.log_odds(season) > LOG_ODDS - 3:
            nearby = [self.season(season.period + step) for step in (-stride, stride)]
            best = max([season, *nearby], key=self.log_odds)
            season, stride = best, stride // 2 if best == season else stride
        return season

    def customary(self, season: Season) -> Season:
        """A usual period that the data cannot tell from `season`, or else `season` itself."""
        usual = self.calendar or map(Season, CUSTOMARY)
        nearest = min(usual, key=lambda each: abs(each.period - season.period))
        drift = abs(nearest.period - season.period) * self.spectrum.steps / season.period**2
        return nearest if drift < DRIFT and self.log_odds(nearest) >= LOG_ODDS else season

    def fundamental(self, season: Season) -> Season:
        """The shortest divisor beyond whose harmonics `season` shows nothing."""
        for divisor in self.divisors(season):
            if self.log_odds(divisor) >= LOG_ODDS > self.log_odds(season, beyond=divisor):
                return divisor
        return season

    def inner(self, season: Season) -> Season:
        """The most probable season of its own within `season`, or else `season` itself."""
        distinct = [each for each in self.divisors(season) if not self.is_harmonic(each, season)]
        best = max(distinct, key=self.log_odds, default=season)
        return best if self.log_odds(best) >= LOG_ODDS else season

    def is_harmonic(self, short: Season, long: Season) -> bool:
        """Whether `short` is only a part of the shape of `long`, unlike the day in a week."""
        times, remainder = divmod(long.period, short.period)
        if short.calendar or remainder or times < 2:
            return False
        power = self.original.harmonics(self.phases(long), long.period).sum(0)
        own = power[times - 1 :: times].sum()
        beside = power[times - 2 :: times].sum() + power[times::times].sum()
        if times == 7 and short.period >= 12:
            return bool(own < beside)
        return times < DISTINCT or short.period < 4 or bool(own < 5 * beside)

    def divisors(self, season: Season) -> list[Season]:
        periods = range(2, season.period // 2 + 1)
        if season.calendar == "month":
            return []
        return [self.season(period) for period in periods if season.period % period == 0]

    def season(self, period: int) -> Season:
        matches = (s for s in self.calendar if s.period == period and s.calendar != "month")
        return next(matches, Season(period))

    def phases(self, season: Season) -> np.ndarray:
        if season not in self._phases:
            self._phases[season] = season.phases(self.timeline, 1, 1 + self.spectrum.steps)
        return self._phases[season]

    def log_odds(self, season: Season, beyond: Season | None = None) -> float:
        if not 2 <= season.period <= self.longest:
            return -math.inf
        if season in self.calendar:
            prior = 0.1 if season.calendar == "month" else 1
        elif any(season.period == 7 * each.period for each in self.found):
            prior = 0.1
        elif season.period in CUSTOMARY and not self.calendar:
            prior = CUSTOMARY[season.period] * (0.1 if self.found else 1)
        else:
            prior = 0.02 / season.period
        return math.log(prior) + self.evidence(season, beyond)

    def evidence(self, season: Season, beyond: Season | None) -> float:
        """The log Bayes factor from the harmonics that no other season accounts for."""
        if (season, beyond) not in self._evidence:
            length = self.calendar.get(season, season.period)
            harmonic = np.arange(1, season.period // 2 + 1)
            counted = np.ones(len(harmonic), dtype=bool)
            for other in [*self.found, *([beyond] if beyond else [])]:
                if season.period % other.period == 0:
                    counted &= harmonic % (season.period // other.period) > 0
                else:
                    # A season that varies from cycle to cycle spills into the frequencies nearby.
                    other_length = self.calendar.get(other, other.period)
                    order = harmonic / length * other_length
                    distance = np.abs(order - np.rint(order).clip(min=1))
                    counted &= distance * self.spectrum.steps / other_length > 2
            value = self.spectrum.evidence(
                self.phases(season), season.period, length, counted, beyond.period if beyond else 1
            )
            self._evidence[season, beyond] = value
        return self._evidence[season, beyond]

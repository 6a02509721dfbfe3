"""A season, and the seasons that a calendar proposes."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from tvlds.design.timeline import Timeline

DAY, YEAR_DAYS = 86_400, 365.2425


@dataclass(frozen=True)
class Season:
    """A cycle of `period` steps.

    Attributes:
        calendar: the unit of the calendar that the phases follow; None counts steps
        weekdays: the days of the week that have steps, from Monday as 0
    """

    period: int
    calendar: Literal["day", "week", "month", "year"] | None = None
    weekdays: tuple[int, ...] = (0, 1, 2, 3, 4, 5, 6)

    @property
    def name(self) -> str:
        """Such as "week" or "11 steps"."""
        return self.calendar or f"{self.period} steps"

    def phases(self, timeline: Timeline, start: int, stop: int) -> np.ndarray:
        """The phase, from 0 to period - 1, of each position from `start` up to `stop`.

        Calendar phases follow the local clock, so a clock change, a leap day or a 53rd week
        repeats or skips one.
        """
        if self.calendar is None or stop <= start:
            return np.arange(start, stop) % self.period
        times = pd.DatetimeIndex(timeline.times(start, stop)).tz_localize(None)
        seconds = np.asarray((times - times.normalize()) // pd.Timedelta(seconds=1))
        if self.calendar == "day":
            return seconds * self.period // DAY
        if self.calendar == "week":
            day, days = np.searchsorted(self.weekdays, times.day_of_week), len(self.weekdays)
        elif self.calendar == "month":
            day, days = np.where(times.is_month_end, 29, np.minimum(times.day - 1, 29)), 30
        elif 12 % self.period == 0:
            return np.asarray(times.month - 1, dtype=np.int64) * self.period // 12
        else:
            after_leap_day = times.is_leap_year & (times.day_of_year >= 60)
            day, days = np.asarray(times.day_of_year) - 1 - after_leap_day, 365
        elapsed = day.astype(np.int64) * DAY + seconds
        return elapsed * self.period // (days * DAY) % self.period

    def state(self) -> dict[str, Any]:
        """Plain values for a saved model."""
        return asdict(self) | {"weekdays": list(self.weekdays)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Season:
        return cls(int(state["period"]), state["calendar"], tuple(state["weekdays"]))


def calendar_seasons(timeline: Timeline | None) -> dict[Season, float]:
    """The seasons that the time axis proposes, each with its mean length in steps."""
    if timeline is None or not isinstance(timeline.origin, pd.Timestamp):
        return {}
    first = pd.DatetimeIndex(timeline.times(0, 4)).tz_localize(None)
    step = float(np.median(np.diff(first) / np.timedelta64(1, "s")))
    if step >= 28 * DAY:
        months = round(step / DAY / YEAR_DAYS * 12)
        monthly = months in (1, 2, 3, 4, 6) and not str(timeline.step).endswith(("D", "h"))
        monthly &= "W" not in str(timeline.step)
        if monthly:
            return {Season(12 // months, "year"): 12 / months}
    found: dict[Season, float] = {}
    weekdays = tuple(range(7))
    if step < 7 * DAY:
        days = pd.DatetimeIndex(timeline.times(0, 36)).tz_localize(None)
        gaps = np.diff(days) / np.timedelta64(1, "D")
        if (gaps % 1 == 0).all() and (np.ptp(gaps) or step == DAY):
            step, weekdays = DAY, tuple(sorted({int(day) for day in days.day_of_week}))
    if step < 1:
        return {}
    if DAY % step == 0:
        per_day = int(DAY // step)
        found[Season(per_day, "day")] = per_day
        found[Season(per_day * len(weekdays), "week", weekdays)] = per_day * len(weekdays)
    if step == DAY and len(weekdays) == 7:
        found[Season(30, "month")] = YEAR_DAYS / 12
    per_day_on_average = DAY / step * len(weekdays) / 7
    if (period := round(365 * per_day_on_average)) > 12:
        found[Season(period, "year")] = YEAR_DAYS * per_day_on_average
    return {season: length for season, length in found.items() if season.period > 1}

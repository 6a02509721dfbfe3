"""Convert between timestamps and integer positions, and describe steps in words."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from tvlds.design.weekly import DAY, MINUTE, WEEK, WeeklyPattern
from tvlds.errors import InputError

LONGEST_SPAN = 50_000_000
SECONDS = {"week": 604_800, "day": 86_400, "hour": 3_600, "minute": 60}
MONTHS_IN = {"M": 1, "Q": 3, "Y": 12}
MEAN_MONTH = pd.Timedelta(days=30.436875)


@dataclass(frozen=True)
class Timeline:
    """A regular time axis without ends, on which position 0 is `origin`.

    The step is a number for counted times. For dates it is a pandas frequency or a weekly
    pattern, such as "B", "Mon-Sat" or "1h Mon-Fri 09:00-17:00".

    >>> Timeline(pd.Timestamp("2022-10-07"), "B").times(1, 3).strftime("%a %d").tolist()
    ['Mon 10', 'Tue 11']
    """

    origin: pd.Timestamp | int
    step: str | int

    @classmethod
    def of(cls, times: pd.Index) -> Timeline:
        """The timeline that starts with `times`. Raises `InputError` if they are uneven."""
        if isinstance(times, pd.DatetimeIndex):
            for step in _possible_steps(times):
                timeline = cls(times[0], step)
                if timeline.pattern is None or timeline.times(0, len(times)).equals(times):
                    return timeline
        elif isinstance(times, pd.RangeIndex) and len(times) and times.step > 0:
            return cls(times.start, times.step)
        elif times.dtype.kind in "iu":
            steps = np.unique(np.diff(times)) if len(times) != 1 else [1]
            if len(steps) == 1 and steps[0] > 0:
                return cls(int(times[0]), int(steps[0]))
        raise InputError(
            "data.times must be evenly spaced dates or whole numbers. Read the data with "
            "tvlds.read_table, which turns absent steps into gaps."
        )

    @cached_property
    def pattern(self) -> WeeklyPattern | None:
        """The business days or opening hours, if the axis skips the rest of the week."""
        return WeeklyPattern.parse(self.step)

    @property
    def months(self) -> int:
        """The length of a step of whole calendar months; 0 for any other step."""
        return 0 if isinstance(self.step, int) or self.pattern else months_in(to_offset(self.step))

    @property
    def duration(self) -> pd.Timedelta | None:
        """The length of a step, without closures and on average; None for counted times."""
        if isinstance(self.step, int):
            return None
        if self.pattern:
            return pd.Timedelta(microseconds=self.pattern.step)
        try:
            return self.months * MEAN_MONTH if self.months else duration_of(to_offset(self.step))
        except ValueError:
            return self._mean_step()

    def describe(self) -> str:
        """The step in words, such as "1 day", "3 months" or "1 business day"."""
        if isinstance(self.step, int):
            return _amount(self.step, "step")
        if self.step == "B":
            return "1 business day"
        if months := self.months:
            return _amount(months // 12, "year") if months % 12 == 0 else _amount(months, "month")
        seconds = pd.Timedelta(self.duration).total_seconds()
        unit = next((unit for unit, length in SECONDS.items() if seconds % length == 0), "second")
        words = _amount(seconds / SECONDS.get(unit, 1), unit)
        if self.pattern is None:
            return words
        opening = str(self.pattern)
        return f"{words} ({opening if self.pattern.step == DAY else opening.partition(' ')[2]})"

    def times(self, start: int, stop: int) -> pd.Index:
        """The times at the positions from `start` up to, but without, `stop`."""
        if isinstance(self.step, int):
            first = self.origin + start * self.step
            return pd.RangeIndex(first, first + (stop - start) * self.step, self.step)
        try:
            if self.pattern:
                return self._pattern_times(self.pattern, start, stop)
            first = self.origin + start * to_offset(self.step) if start else self.origin
            return pd.date_range(first, periods=stop - start, freq=self.step, unit=self._unit)
        except (OverflowError, pd.errors.OutOfBoundsDatetime) as error:
            raise InputError(
                f"{stop:,} steps from {self.origin} is beyond the calendar. Ask for fewer steps."
            ) from error

    def covering(self, times: pd.Index) -> tuple[int, pd.Index]:
        """A stretch of the axis that begins before `times` and ends after them, and its start."""
        if isinstance(self.step, int):
            first, last = ((time - self.origin) // self.step for time in (times.min(), times.max()))
        else:
            times = self._in_zone(times)
            if self.pattern:
                ends = self.pattern.count(clock_of(times[[times.argmin(), times.argmax()]]))
                first, last = ends - self.pattern.count(self._clock)
            else:  # months vary in length, so the positions are estimates
                step, origin = self._mean_step().total_seconds(), pd.Timestamp(self.origin)
                seconds = (time.timestamp() for time in (times.min(), times.max()))
                first, last = ((each - origin.timestamp()) / step for each in seconds)
        if last - first > LONGEST_SPAN:
            raise InputError(f"The data runs from {times.min()} to {times.max()}. Check the years.")
        margin = 3 + min(max(abs(first), abs(last)) / 500, 10_000)
        start = int(first - margin)
        return start, self.times(start, int(last + margin))

    def positions(self, times: pd.Index) -> np.ndarray:
        """Where each of `times` lies. One that falls between two steps is an error."""
        dated = isinstance(times, pd.DatetimeIndex)
        if dated == isinstance(self.step, int):
            raise InputError(
                f"The model's times are like {self.origin}, but the data's are like {times[0]}. "
                "Give dates to a model fitted on dates, and step numbers to one fitted on those."
            )
        if dated:
            start, stretch = self.covering(times)
            index = stretch.get_indexer(self._in_zone(times))
            positions, found = start + index, index >= 0
        else:
            positions, remainder = np.divmod(np.asarray(times) - self.origin, self.step)
            found = remainder == 0
        if not found.all():
            first, second = self.times(0, 2)
            raise InputError(
                f"The data has the time {times[found.argmin()]}, which falls between the model's "
                f"steps ({first}, {second}, ...). Resample the data to those steps."
            )
        return positions.astype(np.int64)

    def position(self, time: Any) -> int:
        """Where one time lies: a number, a timestamp, or text such as "2019-06-01"."""
        try:
            time = int(time) if isinstance(self.step, int) else pd.Timestamp(time)
        except (TypeError, ValueError) as error:
            raise InputError(f"{time!r} is not a time like {self.origin}.") from error
        if getattr(self.origin, "tz", None) and time.tz is None:
            time = time.tz_localize(pd.Timestamp(self.origin).tz, True, "shift_forward")
        return int(self.positions(pd.Index([time]))[0])

    def _in_zone(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        zone = pd.Timestamp(self.origin).tz
        if (zone is None) != (times.tz is None):
            raise InputError(
                f"The model's times are in the zone {zone}, but the data's name none. "
                f"Read the data with timezone='{zone}'."
                if zone
                else f"The data's times are in the zone {times.tz}, but the model's name none. "
                "Write the times as in the training data, without a zone."
            )
        return times.tz_convert(zone) if zone else times

    @property
    def _unit(self) -> str:
        return "ns" if pd.Timestamp(self.origin).unit == "ns" else "us"

    @property
    def _clock(self) -> int:
        return int(clock_of(pd.DatetimeIndex([self.origin]))[0])

    def _mean_step(self) -> pd.Timedelta:
        return (self.times(60, 61)[0] - self.origin) / 60

    def _pattern_times(self, pattern: WeeklyPattern, start: int, stop: int) -> pd.DatetimeIndex:
        first = pattern.count(self._clock)
        time_of_day = self._clock - pattern.clock(first)
        clock = pattern.clock(first + np.arange(start, stop)) + time_of_day
        times = pd.DatetimeIndex(clock.view("datetime64[us]")).as_unit(self._unit)
        if (zone := pd.Timestamp(self.origin).tz) is not None:
            times = times.tz_localize(zone, np.ones(len(times), dtype=bool), "shift_forward")
        if (frequency := pattern.frequency()) is None or not len(times):
            return times
        return pd.date_range(times[0], periods=len(times), freq=frequency, unit=self._unit)

    def state(self) -> dict[str, Any]:
        if isinstance(self.origin, int):
            return {"origin": self.origin, "step": self.step, "zone": None}
        # A zone without a name is a fixed offset, which the ISO form carries.
        zone = getattr(self.origin.tz, "key", None) or getattr(self.origin.tz, "zone", None)
        return {
            "origin": self.origin.isoformat(),
            "step": self.step,
            "zone": zone,
            "unit": self._unit,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Timeline:
        if isinstance(state["origin"], int):
            return cls(state["origin"], int(state["step"]))
        origin = pd.Timestamp(state["origin"])
        origin = origin.as_unit(state.get("unit", origin.unit))
        if WeeklyPattern.parse(state["step"]) is None:
            to_offset(state["step"])
        return cls(origin.tz_convert(state["zone"]) if state["zone"] else origin, state["step"])


def future_times(times: pd.Index, steps: int) -> pd.Index:
    """The `steps` times that follow the last of `times`."""
    return Timeline.of(times).times(len(times), len(times) + steps)


def describe_step(times: pd.Index) -> str:
    """The step in words, such as "1 day" or "3 months"."""
    return Timeline.of(times).describe()


def step_suffix(times: pd.Index) -> str:
    """What follows a number of steps: " of 1 day", or nothing if the times are only counted."""
    return f" of {describe_step(times)}" if isinstance(times, pd.DatetimeIndex) else ""


def describe_time(time: object) -> str:
    """A time as a person would write it: a date has no midnight."""
    return str(time).removesuffix(" 00:00:00")


def months_in(offset: pd.DateOffset) -> int:
    """The length of a step of whole calendar months; 0 for any other step."""
    return offset.n * MONTHS_IN.get(offset.rule_code[0], 0)


def duration_of(offset: pd.DateOffset) -> pd.Timedelta:
    """The length of a step of weeks, days or less."""
    if isinstance(offset, pd.offsets.Week):
        return pd.Timedelta(weeks=offset.n)
    return pd.Timedelta(offset.nanos)


def clock_of(times: pd.DatetimeIndex) -> np.ndarray:
    """The times as the local clock shows them, in microseconds since 1970."""
    return times.tz_localize(None).as_unit("us").asi8


def _possible_steps(times: pd.DatetimeIndex) -> list[str]:
    if isinstance(times.freq, pd.offsets.CustomBusinessDay):  # its name omits the weekdays
        days = np.flatnonzero(times.freq.calendar.weekmask)
        return [str(WeeklyPattern(DAY, tuple((days * DAY).tolist())))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas is changing the type of what it infers
        step = times.freq or (times.inferred_freq if len(times) > 2 else None)
    if step is not None:
        return [to_offset(step).freqstr]
    clock = clock_of(times)
    if len(times) < 3 or (gaps := np.diff(clock)).min() <= 0 or (clock % MINUTE).any():
        return []
    length = int(np.gcd(np.gcd.reduce(gaps), DAY))
    periods = [period for period in (DAY, WEEK) if length < period <= np.ptp(clock)]
    return [str(WeeklyPattern.of(clock, length, period)) for period in periods]


def _amount(number: float, unit: str) -> str:
    return f"{number:g} {unit}{'' if number == 1 else 's'}"

"""Time axes that skip the same days or hours every week: business days and opening hours."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from tvlds.errors import InputError

MINUTE = 60 * 10**6  # clock times are counted in microseconds since 1970
DAY = 24 * 60 * MINUTE
WEEK = 7 * DAY
FIRST_MONDAY = 4 * DAY
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")

MIN_CLOSED_SHARE = 1 / 8  # less, such as a daily hour of calibration, stays a gap
MIN_REPEATS = 2
MIN_FILL = 0.7
MAX_SPELLS = 21  # of opening hours in a week; more are scattered gaps
SIGNIFICANCE = 0.005

_DAYS = re.compile(r"({0})(?:-({0}))?".format("|".join(WEEKDAYS)), re.IGNORECASE)
_HOURS = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?:-([01]?\d|2[0-3]):([0-5]\d))?")


@dataclass(frozen=True)
class WeeklyPattern:
    """The times of the week at which a series has a step.

    Attributes:
        step: in microseconds; a day or a part of one.
        slots: ascending, in microseconds since Monday 00:00. With a step of a day they are
            midnights, and the axis has a time of day of its own.

    >>> pattern = WeeklyPattern.parse("1h Mon-Fri 09:00-17:00, Sat 09:00-12:00")
    >>> pattern.per_week, pattern.per_day
    (49, None)
    """

    step: int
    slots: tuple[int, ...]

    @property
    def per_week(self) -> int:
        return len(self.slots)

    @property
    def per_day(self) -> int | None:
        """The number of steps on a day that has any, or None if such days differ."""
        counts = set(np.unique(np.array(self.slots) // DAY, return_counts=True)[1].tolist())
        return counts.pop() if len(counts) == 1 else None

    def count(self, clock: np.ndarray | int) -> np.ndarray:
        """The number of the last step at or before each clock time."""
        week, rest = np.divmod(np.asarray(clock) - FIRST_MONDAY, WEEK)
        return week * self.per_week + np.searchsorted(self.slots, rest, side="right") - 1

    def clock(self, numbers: np.ndarray) -> np.ndarray:
        """The clock times of numbered steps."""
        week, slot = np.divmod(numbers, self.per_week)
        return FIRST_MONDAY + week * WEEK + np.array(self.slots)[slot]

    def frequency(self) -> pd.DateOffset | None:
        """The same pattern for pandas, which has none for opening hours."""
        if self.step < DAY:
            return None
        mask = " ".join(WEEKDAYS[slot // DAY] for slot in self.slots)
        return to_offset("B") if str(self) == "B" else pd.offsets.CustomBusinessDay(weekmask=mask)

    def __str__(self) -> str:
        groups = []
        slots = np.array(self.slots)
        hours = [self._hours(slots[slots // DAY == day] % DAY) for day in range(7)]
        for text, run in groupby(range(7), hours.__getitem__):
            first, *later = (WEEKDAYS[day] for day in run)
            if text is not None:
                groups.append("-".join([first, *later[-1:]]) + text)
        if self.step == DAY:
            return "B" if groups == ["Mon-Fri"] else ", ".join(groups)
        return f"{to_offset(pd.Timedelta(microseconds=self.step)).freqstr} {', '.join(groups)}"

    def _hours(self, times: np.ndarray) -> str | None:
        if not len(times):
            return None
        if self.step == DAY:
            return ""
        spells = np.split(times // MINUTE, np.flatnonzero(np.diff(times) != self.step) + 1)
        ends = [[f"{time // 60:02}:{time % 60:02}" for time in spell[[0, -1]]] for spell in spells]
        return "".join(f" {first}-{last}" for first, last in ends)

    @classmethod
    def parse(cls, text: object) -> WeeklyPattern | None:
        """Read "B", "Mon-Sat", "Mon, Wed, Fri" or "30min Mon-Fri 09:30-15:30", ends included.

        Returns None for any other kind of step, and raises `InputError` for a faulty pattern.
        """
        if not isinstance(text, str):
            return None
        text = "Mon-Fri" if text.strip().upper() in ("B", "1B", "BUSINESS") else text
        words = text.replace(",", " ").split()
        if not any(map(_DAYS.fullmatch, words)):
            return None
        try:
            step = DAY if _DAYS.fullmatch(words[0]) else _length(words.pop(0))
            return cls(step, tuple(sorted(_slots(words, step))))
        except ValueError:
            raise InputError(
                f"The step {text!r} is no weekly pattern. Write it like 'Mon-Sat' or "
                "'1h Mon-Fri 09:00-17:00, Sat 09:00-12:00'."
            ) from None

    @classmethod
    def of(cls, clock: np.ndarray, step: int, period: int = WEEK) -> WeeklyPattern:
        """The pattern that has just these clock times, repeated every week or every day."""
        slots = np.unique((clock - FIRST_MONDAY) % period)
        slots = slots - slots % DAY if step == DAY else slots
        repeats = np.arange(0, WEEK, period)[:, None]
        return cls(step, tuple(np.unique(repeats + slots).tolist()))

    @classmethod
    def find(cls, clock: np.ndarray, step: int) -> WeeklyPattern | None:
        """The pattern of distinct, ascending clock times, if its closures cannot be chance."""
        if DAY % step or step % MINUTE or (clock % MINUTE).any():
            return None
        for period in (WEEK, DAY) if step < DAY else (WEEK,):
            pattern = cls.of(clock, step, period)
            first, last = pattern.count(clock[[0, -1]])
            steps, open_steps = (clock[-1] - clock[0]) // step + 1, last - first + 1
            share = 1 - pattern.per_week * step / WEEK
            if share < MIN_CLOSED_SHARE or len(clock) < MIN_FILL * open_steps:
                continue
            closed = np.arange(steps - open_steps)
            repeats = len(closed) / (share * (period // step))
            spells = np.count_nonzero(np.diff(pattern.slots) != step) + 1
            # The probability that as many gaps, placed at random, cover all of some closure.
            by_chance = period // step * np.prod((steps - len(clock) - closed) / (steps - closed))
            if round(repeats) >= MIN_REPEATS and spells <= MAX_SPELLS and by_chance < SIGNIFICANCE:
                return pattern
        return None


def _length(word: str) -> int:
    step = pd.Timedelta(word if word[0].isdigit() else f"1{word}") // pd.Timedelta(microseconds=1)
    if step <= 0 or step % MINUTE or DAY % step:
        raise ValueError(word)
    return step


def _slots(words: list[str], step: int) -> set[int]:
    """Days, each run of them followed by its hours, or by none for the whole day."""
    slots: set[int] = set()
    runs = [list(run) for _, run in groupby(words, lambda word: bool(_DAYS.fullmatch(word)))]
    for names, spells in zip(runs[::2], [*runs[1::2], []], strict=False):
        times = [time for spell in spells for time in _times(spell, step)] or range(0, DAY, step)
        slots.update(day * DAY + time for name in names for day in _days(name) for time in times)
    return slots


def _days(word: str) -> list[int]:
    if (found := _DAYS.fullmatch(word)) is None:
        raise ValueError(word)
    first, last = (WEEKDAYS.index(name.title()) for name in (found[1], found[2] or found[1]))
    return [(first + day) % 7 for day in range((last - first) % 7 + 1)]


def _times(word: str, step: int) -> range:
    if step == DAY or (found := _HOURS.fullmatch(word)) is None:
        raise ValueError(word)
    first = (60 * int(found[1]) + int(found[2])) * MINUTE
    last = (60 * int(found[3]) + int(found[4])) * MINUTE if found[3] else first
    if last < first:
        raise ValueError(word)
    return range(first, last + 1, step)

"""A regular time axis without ends: whole-number positions on one side, dates on the other."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from tvlds.errors import InputError

LONGEST_SPAN = 50_000_000


@dataclass(frozen=True)
class Timeline:
    """Position 0 is `origin`. The step is a pandas frequency for dates, and otherwise a number."""

    origin: pd.Timestamp | int
    step: str | int

    @classmethod
    def of(cls, times: pd.Index) -> Timeline:
        if isinstance(times, pd.DatetimeIndex):
            step = times.freqstr or (times.inferred_freq if len(times) > 2 else None)
            if step is not None:
                return cls(times[0], step)
        elif times.dtype.kind in "iu":
            steps = np.unique(np.diff(times))
            if len(steps) == 1 and steps[0] > 0:
                return cls(int(times[0]), int(steps[0]))
        raise InputError(
            "data.times must be evenly spaced dates or whole numbers. Read the data with "
            "tvlds.read_table, which turns absent steps into gaps."
        )

    def times(self, start: int, stop: int) -> pd.Index:
        """The times at the positions from `start` up to, but without, `stop`."""
        if isinstance(self.step, int):
            first = self.origin + start * self.step
            return pd.RangeIndex(first, first + (stop - start) * self.step, self.step)
        try:
            first = self.origin + start * to_offset(self.step) if start else self.origin
            return pd.date_range(first, periods=stop - start, freq=self.step)
        except (OverflowError, pd.errors.OutOfBoundsDatetime) as error:
            raise InputError(
                f"{stop:,} steps from {self.origin} is beyond the calendar. Ask for fewer steps."
            ) from error

    def positions(self, times: pd.Index) -> np.ndarray:
        """Where each of `times` lies. One that falls between two steps is an error."""
        dated = isinstance(times, pd.DatetimeIndex)
        if dated == isinstance(self.step, int):
            raise InputError(
                f"The model's times are like {self.origin}, but the data's are like {times[0]}. "
                "Give dates to a model fitted on dates, and step numbers to one fitted on those."
            )
        if dated:
            positions, found = self._find(self._in_zone(times))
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

    def _find(self, times: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        # Months and working days vary in length: estimate the positions, then look them up.
        typical = (self.times(60, 61)[0] - self.origin) / 60
        first, last = ((time - self.origin) / typical for time in (times.min(), times.max()))
        margin = 3 + min(max(abs(first), abs(last)) / 500, 10_000)
        if last - first > LONGEST_SPAN:
            raise InputError(f"The data runs from {times.min()} to {times.max()}. Check the years.")
        start = int(first - margin)
        index = self.times(start, int(last + margin)).get_indexer(times)
        return start + index, index >= 0

    def state(self) -> dict[str, Any]:
        if isinstance(self.origin, int):
            return {"origin": self.origin, "step": self.step, "zone": None}
        # A zone without a name is a fixed offset, which the ISO form carries.
        zone = getattr(self.origin.tz, "key", None) or getattr(self.origin.tz, "zone", None)
        return {"origin": self.origin.isoformat(), "step": self.step, "zone": zone}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Timeline:
        if isinstance(state["origin"], int):
            return cls(state["origin"], int(state["step"]))
        origin = pd.Timestamp(state["origin"])
        to_offset(state["step"])
        return cls(origin.tz_convert(state["zone"]) if state["zone"] else origin, state["step"])

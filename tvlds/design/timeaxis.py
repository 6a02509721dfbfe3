"""Regular time axes: a DatetimeIndex with a frequency, or evenly spaced integers."""

import pandas as pd
from pandas.tseries.frequencies import to_offset

from tvlds.errors import InputError

SECONDS = {"week": 604_800, "day": 86_400, "hour": 3_600, "minute": 60}
MONTHS_IN = {"M": 1, "Q": 3, "Y": 12}


def future_times(times: pd.Index, steps: int) -> pd.Index:
    """The `steps` times that follow the last of `times`."""
    if isinstance(times, pd.DatetimeIndex):
        return pd.date_range(times[-1], periods=steps + 1, freq=_frequency(times))[1:]
    step, last = _integer_step(times), int(times[-1])
    return pd.RangeIndex(last + step, last + step * (steps + 1), step)


def describe_step(times: pd.Index) -> str:
    """The step in words, such as "1 day" or "3 months"."""
    if not isinstance(times, pd.DatetimeIndex):
        return _amount(_integer_step(times), "step")
    offset = _frequency(times)
    if months := months_in(offset):
        return _amount(months // 12, "year") if months % 12 == 0 else _amount(months, "month")
    seconds = duration_of(offset).total_seconds()
    for unit, length in SECONDS.items():
        if seconds % length == 0:
            return _amount(seconds / length, unit)
    return _amount(seconds, "second")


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


def _frequency(times: pd.DatetimeIndex) -> pd.DateOffset:
    frequency = times.freq or times.inferred_freq
    if frequency is None:
        raise InputError("The times have no regular step. Build them with pandas.date_range.")
    return to_offset(frequency)


def _integer_step(times: pd.Index) -> int:
    if isinstance(times, pd.RangeIndex):
        return times.step
    return int(times[-1] - times[-2]) if len(times) > 1 else 1


def _amount(number: float, unit: str) -> str:
    return f"{number:g} {unit}{'' if number == 1 else 's'}"

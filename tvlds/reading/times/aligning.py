"""Place the times of fresh data on the timeline of a model."""

import numpy as np
import pandas as pd

from tvlds.design.timeline import Timeline, describe_time
from tvlds.errors import InputError
from tvlds.reading.options import Options
from tvlds.reading.times.dates import HOUR
from tvlds.reading.times.stamps import NAT, Stamps
from tvlds.reading.times.steps import (
    STRAY_SHARE,
    Axis,
    choose_clock,
    even_timeline,
    monthly_timeline,
    own_step,
    period_edges,
)
from tvlds.reading.wording import count, setting


def align(
    stamps: Stamps, node: np.ndarray, time: np.ndarray, timeline: Timeline, options: Options
) -> Axis:
    """Slots on `timeline`. Times near a step are moved onto it; finer ones need `aggregate`."""
    rows = np.bincount(time, minlength=len(stamps.wall))
    duration = timeline.duration
    length = 1 if duration is None else duration // pd.Timedelta(microseconds=1)
    length = timeline.step if isinstance(timeline.step, int) else length
    numbers, times = _as_in_training(stamps, rows, timeline, length, options)
    used = (rows > 0) & (numbers != NAT)
    if not used.any():
        raise InputError(f"No row has a usable time. Check {setting('timezone')}.")
    times, rows, own = times[used], rows[used], numbers[used]
    if stamps.dated == (duration is None):
        timeline.positions(times)  # raises, saying which of the two has dates
    start, stretch = timeline.covering(times)
    steps = stretch.as_unit("us").asi8 if stamps.dated else stretch.to_numpy()
    begins, ends = period_edges(timeline, stretch)
    within = np.searchsorted(begins, own, side="right") - 1
    inside = own < ends[within]
    nearest = np.searchsorted((steps[1:] + steps[:-1]) / 2, own)
    near = np.abs(own - steps[nearest]) < length / 4

    step, months = own_step(stamps, node, time)
    finer = 0 < step < 0.75 * length
    if finer and options.aggregate is None:
        found = monthly_timeline(0, months) if months else even_timeline(0, step, stamps.dated)
        raise InputError(
            f"The data has a step of {found.describe()}, but the model's is "
            f"{timeline.describe()}. If the model's values are totals, set "
            f"{setting('aggregate', 'sum')}; if they are averages, aggregate='mean'."
        )
    if finer or timeline.months or (options.aggregate and not near.all()):
        slot, kept = within, inside
    else:
        slot, kept = nearest, near
        closed = timeline.pattern is not None and not (inside & ~near).any()
        if rows[~near].sum() > STRAY_SHARE * rows.sum() and not (closed and near.any()):
            timeline.positions(times[~near])  # raises, naming a time between the steps
        if (moved := near & (own != steps[nearest])).any():
            options.note(
                f"Moved {count(rows[moved].sum(), 'value')} to the model's nearest step, such as "
                f"{describe_time(times[moved].min())}."
            )
    if not kept.all():
        options.caution(
            f"Left out {count(rows[~kept].sum(), 'value')} between the model's steps of "
            f"{timeline.describe()}, such as {describe_time(times[~kept].min())}."
        )
    slots = np.full(len(numbers), -1)
    slots[used] = np.where(kept, slot, -1)
    return Axis(slots, timeline, numbers if finer else None, start)


def _as_in_training(
    stamps: Stamps, rows: np.ndarray, timeline: Timeline, length: int, options: Options
) -> tuple[np.ndarray, pd.Index]:
    """The times on the clock that the model's were read on, as numbers and as an index."""
    if not stamps.dated:
        return stamps.wall, pd.Index(stamps.wall)
    zone = getattr(timeline.origin, "tz", None)
    if zone is not None and stamps.utc is not None:
        choose_clock(stamps, rows > 0, 1, rows, options)  # notes the times that a change repeats
        return stamps.utc, pd.to_datetime(stamps.utc, unit="us", utc=True).tz_convert(zone)
    if stamps.utc is not None and length <= HOUR and not (timeline.pattern or options.timezone):
        return stamps.utc, pd.to_datetime(stamps.utc, unit="us", utc=True).tz_convert(stamps.zone)
    numbers = stamps.wall
    if stamps.utc is not None and options.timezone is None and not timeline.months:
        origin = pd.Timestamp(timeline.origin).as_unit("us").asm8.view("i8")
        off = [((each[rows > 0] - origin) % length).any() for each in (stamps.wall, stamps.utc)]
        numbers = stamps.utc if off == [True, False] else numbers
    return numbers, pd.DatetimeIndex(numbers.view("datetime64[us]"))

"""Take the days and hours that are closed every week off the time axis."""

import numpy as np
import pandas as pd

from tvlds.design.timeline import Timeline, clock_of, describe_time
from tvlds.design.weekly import DAY, WEEK, WeeklyPattern
from tvlds.errors import InputError
from tvlds.reading.options import Options
from tvlds.reading.times.dates import HOUR
from tvlds.reading.times.stamps import Stamps
from tvlds.reading.times.steps import Axis, show_time
from tvlds.reading.wording import count, setting

CLOCKS_CHANGE = range(WEEK - DAY + HOUR, WEEK - DAY + 4 * HOUR)  # early on a Sunday


def skip_closures(axis: Axis, stamps: Stamps, time: np.ndarray, options: Options) -> Axis:
    """The axis of the weekly pattern that is given, or that the rows' `time` numbers show."""
    even, given = axis.timeline, WeeklyPattern.parse(options.step)
    if even.duration is None or even.months or (options.step is not None and not given):
        return axis
    step = even.duration // pd.Timedelta(microseconds=1)
    placed = np.flatnonzero(axis.slots >= 0)
    origin = pd.Timestamp(even.origin)
    clock, zone = origin.as_unit("us").asm8.view("i8") + axis.slots[placed] * step, origin.tz
    if zone is not None and stamps.utc is not None:  # opening hours follow the local clock
        clock = clock + (stamps.wall - stamps.utc)[placed]
        local = pd.to_datetime(stamps.utc[placed], unit="us", utc=True).tz_convert(zone)
        zone = zone if (clock_of(local) == stamps.wall[placed]).all() else None
    rows = np.bincount(time, minlength=len(axis.slots))[placed]
    pattern = given or (
        WeeklyPattern.find(np.unique(clock[rows > 0]), step) if rows.any() else None
    )
    if pattern is None:
        return axis
    if zone is not None and any(slot in CLOCKS_CHANGE for slot in pattern.slots):
        if not given:
            return axis
        zone = None
    numbers = pattern.count(clock)
    is_open = clock - pattern.clock(numbers) < (DAY if step == DAY else 1)
    if not is_open.any():
        raise InputError(f"No row is at one of the times {pattern}. Correct {setting('step')}.")
    if closed := rows[~is_open].sum():
        options.caution(
            f"Left out {count(closed, 'value')} outside the times {pattern}, such as "
            f"{show_time(clock[~is_open & (rows > 0)].min())}."
        )
    first = pd.Timestamp(np.datetime64(int(clock[is_open].min()), "us"))
    timeline = Timeline(first if zone is None else first.tz_localize(zone), str(pattern))
    if not given:
        options.note(
            f"The times follow a weekly pattern, with a step of {timeline.describe()} from "
            f"{describe_time(first)}. To count the times between as gaps, set "
            f"{setting('step', '1D' if step == DAY else str(even.step))}."
        )
    slots = np.full(len(axis.slots), -1)
    slots[placed[is_open]] = numbers[is_open] - numbers[is_open].min()
    return Axis(slots, timeline, axis.finer)

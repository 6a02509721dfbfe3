"""Records with their slots in time to one array of series."""

import numpy as np
import pandas as pd

from tvlds.design.timeline import describe_time
from tvlds.errors import InputError
from tvlds.reading.options import Options
from tvlds.reading.records import Records
from tvlds.reading.times.steps import Axis, period_edges
from tvlds.reading.wording import count, quote, setting

FEW_CELLS = 10**7  # a smaller array may be as empty as it likes
LEAST_FILL = 0.002


def fill(records: Records, axis: Axis, nodes: int, options: Options) -> tuple[np.ndarray, pd.Index]:
    """x, [nodes, time, dim], with the values of one step combined, and its times."""
    slots = axis.slots[records.time]
    first, size = int(slots.min()), int(np.ptp(slots)) + 1
    cells = nodes * size * len(records.values)
    sparse = cells > FEW_CELLS and len(records) < LEAST_FILL * nodes * size
    if cells > options.max_cells or (sparse and options.absent != "zero"):
        _refuse_size(records, axis, slots, nodes, cells, options)
    times = axis.index(first, size)
    x: np.ndarray = np.full((nodes * size, len(records.values)), np.nan)
    keys = records.node.astype(np.int64) * size + (slots - first)
    for index, (name, values) in enumerate(records.values.items()):
        present = ~np.isnan(values)
        key, value = (keys, values) if present.all() else (keys[present], values[present])
        x[key, index] = value
        summed = options.aggregate == "sum" and name not in options.inputs
        if np.count_nonzero(~np.isnan(x[:, index])) < len(key):
            repeated, rows, differing = _combine(x[:, index], key, value, summed)
            if axis.finer is not None:
                options.decide(aggregate="mean")
                verb = "summed" if summed else "averaged"
                options.note(f"Values within each step of {axis.timeline.describe()} were {verb}.")
            else:
                node, slot = divmod(int(repeated[differing.argmax()]), size)
                options.caution(
                    f"{name}: {count(rows - len(repeated), 'row')} repeating a station and time, "
                    f"such as {records.names[node]} at {describe_time(times[slot])}. Their "
                    f"{'sum' if summed else 'mean'} is used; the values differ in "
                    f"{count(differing.sum(), 'case')}."
                    + _clock_hint(times, repeated[differing] % size)
                )
        if summed and axis.finer is not None and len(key):
            partial = _partial_totals(key, axis.finer[records.time[present]], axis, times, options)
            if len(partial):
                x[partial, index] = np.nan
                node, slot = divmod(int(partial[0]), size)
                options.caution(
                    f"{name}: {count(len(partial), 'total')} counted as missing, for lack of "
                    f"values within the step, such as {records.names[node]} at "
                    f"{describe_time(times[slot])}."
                )
    x = x.reshape(nodes, size, -1)
    if options.absent == "zero":
        _zero_absent(x, keys, options)
    return x, times


def _combine(
    x: np.ndarray, key: np.ndarray, value: np.ndarray, summed: bool
) -> tuple[np.ndarray, int, np.ndarray]:
    """Write sums or means into `x`; return the repeated keys, their rows, and which differ."""
    rows = np.bincount(key, minlength=len(x))[key] > 1
    key, value = key[rows], value[rows]
    order = np.lexsort((value, key))  # sums in one order, so that the rows' order cannot matter
    key, value = key[order], value[order]
    starts = np.flatnonzero(np.diff(key, prepend=-1))
    sizes = np.diff(starts, append=len(key))
    differing = value[starts] != value[starts + sizes - 1]
    totals = np.add.reduceat(value, starts)
    x[key[starts]] = totals if summed else np.where(differing, totals / sizes, value[starts])
    return key[starts], len(key), differing


def _partial_totals(
    key: np.ndarray, finer: np.ndarray, axis: Axis, times: pd.Index, options: Options
) -> np.ndarray:
    """The keys whose sums lack values: in a step that the data covers in part, or with gaps."""
    slot, size = key % len(times), len(times)
    instants, example = np.unique(finer, return_index=True)
    counts = np.bincount(key)
    keys = np.flatnonzero(counts)
    partial = counts[keys] < np.bincount(slot[example], minlength=size)[keys % size]
    if options.absent == "zero" or partial.mean() > 0.5:  # events, not regular readings
        partial[:] = False
    gaps = np.diff(instants)[np.diff(slot[example]) == 0]
    if len(gaps):
        begins, ends = period_edges(axis.timeline, times)
        reach = np.quantile(gaps, 0.95, method="higher")
        regular = len(np.unique(gaps)) <= 10
        reach = reach if regular else 2 * gaps.max()
        if instants[0] - begins[slot.min()] >= reach:
            partial |= keys % size == slot.min()
        if ends[slot.max()] - instants[-1] > 1.15 * reach:  # months differ by a tenth in length
            partial |= keys % size == slot.max()
    return keys[partial]


def _zero_absent(x: np.ndarray, keys: np.ndarray, options: Options) -> None:
    """Zero where a node has no row, up to the last value. Inputs are unknown there."""
    targets = x[..., : x.shape[2] - len(options.inputs)]
    seen = ~np.isnan(targets).all(axis=2)
    absent = np.bincount(keys, minlength=seen.size).reshape(seen.shape) == 0
    absent[:, np.flatnonzero(seen.any(axis=0)).max(initial=-1) + 1 :] = False
    absent &= seen.any(axis=1, keepdims=True)
    targets[absent] = 0
    options.note(f"{count(absent.sum(), 'absent row')} counted as zero.")


def _refuse_size(
    records: Records, axis: Axis, slots: np.ndarray, nodes: int, cells: int, options: Options
) -> None:
    ends = [int(slots.argmin()), int(slots.argmax())]
    first, last = (f"{quote(records.stamps[records.time[r]])} ({records.place(r)})" for r in ends)
    over = cells > options.max_cells
    step = axis.timeline.describe()
    raise InputError(
        f"{count(nodes, 'station')} × {count(np.ptp(slots) + 1, 'step')} of "
        f"{step} × {count(len(records.values), 'variable')} "
        f"make {cells:,} cells, "
        + (f"over the limit of {options.max_cells:,.0f}" if over else "nearly all of them empty")
        + f". The times run from {first} to {last}. Correct them, or set {setting('start')}, "
        f"{setting('end')} or a longer {setting('step')}."
        + (f" With enough memory, raise {setting('max_cells')}." if over else "")
    )


def _clock_hint(times: pd.Index, slots: np.ndarray) -> str:
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None or not len(slots):
        return ""
    when = times[np.unique(slots)]
    if ((when.day_of_week == 6) & when.hour.isin([1, 2, 3])).all():
        return f" If the clocks went back then, set {setting('timezone')}."
    return ""

"""Notes on series that were read as written but may mean something else, with the setting."""

import numpy as np
import pandas as pd
import pyarrow as pa

from tvlds.design.timeline import describe_time
from tvlds.reading.options import Options
from tvlds.reading.wording import count, listing, setting

SAMPLED_VALUES = 2_000_000
JUMP = 5  # a mark for "no value" is reached by steps this many times the usual change
MAX_MARKED_SHARE = 0.4
MIN_ABSENT_SHARE = 0.1


def note_hints(
    x: np.ndarray,
    times: pd.Index,
    names: pa.Array,
    variables: list[str],
    rows_may_be_zero: bool,
    options: Options,
) -> None:
    """Look at x, [nodes, time, dim], for outages, absent zeros and variables known ahead."""
    stride = 1 + x.shape[0] * x.shape[1] // SAMPLED_VALUES
    targets = [index for index, name in enumerate(variables) if name not in options.inputs]
    for index in targets:
        for mark in _marks(x[::stride, :, index]):
            _note_mark(x[..., index] == mark, mark, variables[index], names, options)
    if rows_may_be_zero and options.absent != "zero" and options.timeline is None:
        _note_absent_rows(x[::stride][..., targets], options)
    last = {variables[index]: _last_step(x[..., index]) for index in targets}
    for name, stop in last.items():
        ahead = stop - min(last.values())
        if 1 < ahead < len(times) / 2:
            options.caution(
                f"{name} runs {count(ahead, 'step')} past {min(last, key=last.__getitem__)}, to "
                f"{describe_time(times[stop])}. If it is known ahead, set "
                f"{setting('inputs', [*options.inputs, name] if options.inputs else name)}."
            )


def _marks(x: np.ndarray) -> list[float]:
    """Zero or an extreme value, if it recurs, apart from the rest and reached by jumps."""
    values = x[~np.isnan(x)]
    marks = []
    for mark in {0.0, float(values.min()), float(values.max())} if len(values) else ():
        marked = x == mark
        if not (2 < marked.sum() < MAX_MARKED_SHARE * len(values)):
            continue
        others = values[values != mark]
        if mark and abs(mark) >= 999 and set(f"{abs(mark):g}") <= set("9."):
            continue  # the usual sentinels have notes of their own
        if mark < 0 and mark % 1 == 0 and others.min() >= 0 and others.max() > -3 * mark:
            marks.append(mark)
            continue
        change = np.abs(np.diff(x, axis=1))
        jumps = change[(marked[:, 1:] != marked[:, :-1]) & ~np.isnan(change)]
        usual = change[~marked[:, 1:] & ~marked[:, :-1] & ~np.isnan(change)]
        if len(jumps) and len(usual) and len(np.unique(others[:10_000])) > 5:
            beside = np.count_nonzero(np.abs(others - mark) < np.median(jumps) / 5)
            if np.median(jumps) > JUMP * usual.mean() and beside < marked.sum() / 2:
                marks.append(mark)
    return sorted(marks)


def _note_mark(
    marked: np.ndarray, mark: float, variable: str, names: pa.Array, options: Options
) -> None:
    listed = [*options.missing, int(mark) if mark % 1 == 0 else mark]
    options.caution(
        f"{variable}: {count(marked.sum(), 'value')} of {mark:g} lie apart from all others, at "
        f"{listing(names.filter(marked.any(axis=1)), 5)}. If they stand for outages, set "
        f"{setting('missing', listed if options.missing else listed[0])}."
    )


def _note_absent_rows(x: np.ndarray, options: Options) -> None:
    """Positive values only, with gaps scattered between them, are often a log of events."""
    seen = ~np.isnan(x).all(axis=2)
    values = x[~np.isnan(x)]
    spanned = np.maximum.accumulate(seen, axis=1) & np.maximum.accumulate(seen[:, ::-1], 1)[:, ::-1]
    absent = np.count_nonzero(spanned & ~seen)
    if not absent or values.min() <= 0:
        return
    gaps = np.count_nonzero(seen[:, :-1] & ~seen[:, 1:] & spanned[:, 1:])
    counts = not (values % 1).any() and values.min() <= 10
    if absent > MIN_ABSENT_SHARE * spanned.sum() * (1 if counts else 3) and gaps > absent / 10:
        options.caution(
            f"No value is 0, and {absent / spanned.sum():.0%} of the rows are absent. If an absent "
            f"row means 0, set {setting('absent', 'zero')}."
        )


def _last_step(x: np.ndarray) -> int:
    return int(np.flatnonzero(~np.isnan(x).all(axis=0)).max(initial=-1))

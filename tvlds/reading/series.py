"""Records to one array of series on a regular time axis."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from tvlds.design.timeline import describe_time
from tvlds.errors import InputError
from tvlds.reading.cells import matches
from tvlds.reading.names import loosely, match_names, natural_order
from tvlds.reading.options import Options
from tvlds.reading.quality import choose_variables, remove_sentinels
from tvlds.reading.records import Records
from tvlds.reading.times.aligning import align
from tvlds.reading.times.closures import skip_closures
from tvlds.reading.times.stamps import NAT, Stamps, in_period, read_stamps
from tvlds.reading.times.steps import Axis, lay_out
from tvlds.reading.wording import count, listing, quote, setting

STRAY_GAP = 100  # steps; a shorter gap is never taken for a mistyped date
MAX_LEFT_OUT = 0.25  # of the values, in rows that lack a time or a station


@dataclass
class Observed:
    """Records that have a value, a node and a readable time.

    `file_order` has the node names in the order of their columns or rows, or else sorted.
    """

    records: Records
    stamps: Stamps
    file_order: pa.Array
    had_blank_rows: bool


def observe(
    records: Records, known: pa.Array | None, options: Options, usual_dayfirst: bool | None
) -> Observed:
    """Settle the variables, the names and the times, and drop the rows that say nothing."""
    records = _labelled_rows(records, options)
    choose_variables(records, options)
    listed = np.bincount(records.node, minlength=len(records.names)) > 0
    valued = records.has_value()
    if not valued.any():
        raise InputError(
            f"{records.tables[0].name} has no row with a station, a time and a number. Its "
            f"columns are {listing(records.tables[0].header)}. Check the export, or set "
            f"{setting('variables')}."
        )
    # A footer such as "Exported 2024-01-31" has digits but no value, and names no station.
    listed &= np.bincount(records.node[_plausible(records, valued)], minlength=len(listed)) > 0
    file_order = records.names.filter(listed)
    # Where an absent row means zero, a row with an empty cell is needed to mean missing.
    blank = _plausible(records, valued) & ~valued
    kept = valued | blank if options.absent == "zero" else valued
    records = _sorted_names(records.select(kept).with_used_stamps(), listed, known, options)
    stamps = read_stamps(
        records.stamps, records.time_name, records.place_of_time, options, usual_dayfirst
    )
    records = _readable_times(records, stamps, options)
    if options.sentinels:
        remove_sentinels(records.values, options)
    order = file_order if records.by_column or records.by_row else records.names
    if not records.has_value().any():
        raise InputError(f"All values are marks for missing. Set {setting('sentinels', False)}.")
    if options.absent != "zero":
        records = records.select(records.has_value())
    return Observed(records, stamps, order, bool(blank.any()))


def place_in_time(observed: Observed, records: Records, options: Options) -> tuple[Records, Axis]:
    """The axis for these records, and those of them that have a slot on it."""
    stamps, valued = observed.stamps, records
    if options.absent == "zero":
        valued = records.select(records.has_value())
    if options.timeline is not None:
        axis = align(stamps, records.node, records.time, options.timeline, options)
    else:
        axis = lay_out(stamps, records.node, records.time, options)
        axis = skip_closures(axis, stamps, valued.time, options)
        options.decide(step=axis.timeline.step)
    records = records.select(axis.slots[records.time] >= 0)
    if not len(records):
        raise InputError(f"No row has a usable time. Check {setting('timezone')}.")
    if options.start is None or options.end is None:
        _check_stray_times(records, axis, options)
    return records, axis


def _labelled_rows(records: Records, options: Options) -> Records:
    untimed = ~matches(records.stamps, r"\pN")[records.time]
    unnamed = matches(records.names, "^$")[records.node]
    valued = records.has_value() if (untimed | unnamed).any() else untimed
    lacks = (untimed, "a time", "time_column"), (unnamed & ~untimed, "a station", "node_column")
    for lacking, what, keyword in lacks:
        if len(rows := np.flatnonzero(lacking & valued)):
            number = len(np.unique(records.origin[rows]))
            found = f"{count(number, 'row')} without {what}; the first is {records.place(rows[0])}"
            many = number > 3 and MAX_LEFT_OUT * valued.sum() < len(rows)
            if many and not options.skip_unreadable:
                raise InputError(
                    f"{len(rows) / valued.sum():.0%} of the values are in {found}. Name the right "
                    f"column with {setting(keyword)}, or leave the rows out with "
                    f"{setting('skip_unreadable', True)}."
                )
            options.caution(f"Left out {found}.")
    return records.select(~(untimed | unnamed))


def _plausible(records: Records, valued: np.ndarray) -> np.ndarray:
    """Rows with a value, or with a time that is written like those of the rows with one."""
    dated = matches(records.stamps, r"^[\d\s.,:/+TZ-]+$")
    dated[records.time[valued]] = True
    return dated[records.time]


def _sorted_names(
    records: Records, listed: np.ndarray, known: pa.Array | None, options: Options
) -> Records:
    """Number the listed nodes in the order of their names, and join spellings of one name."""
    order = np.flatnonzero(listed)[natural_order(records.names.filter(listed))]
    number = np.zeros(len(listed), dtype=np.int64)
    number[order] = np.arange(len(order))
    names, node = records.names.take(order), number[records.node]
    group = loosely(names).dictionary_encode().indices.to_numpy()
    if len(names) > group.max() + 1:
        exact = np.zeros(len(names), dtype=bool)
        if known is not None:
            position = match_names(names, known)
            exact[position >= 0] = np.equal(
                known.take(position[position >= 0]), names.filter(position >= 0)
            )
        target = _one_spelling(group, exact, node, records.time)
        if (joined := target != np.arange(len(names))).any():
            pairs = zip(names.filter(joined), names.take(target[joined]), strict=True)
            options.note(f"Taken as one station: {listing([f'{a} = {b}' for a, b in pairs])}.")
            names, node = names.filter(~joined), ((~joined).cumsum() - 1)[target[node]]
    return replace(records, names=names, node=node)


def _one_spelling(
    group: np.ndarray, exact: np.ndarray, node: np.ndarray, time: np.ndarray
) -> np.ndarray:
    """For each name, the one to use. Names that share a time, or are both known, stay apart."""
    rows = np.bincount(group)[group[node]] > 1
    seen = pd.DataFrame({"group": group[node[rows]], "time": time[rows], "node": node[rows]})
    seen = seen.drop_duplicates()
    apart = np.bincount(group, exact) > 1
    apart[seen["group"][seen.duplicated(["group", "time"])]] = True
    by_merit = np.lexsort((np.bincount(node, minlength=len(group)), exact))
    best = np.zeros(len(apart), dtype=np.int64)
    best[group[by_merit]] = by_merit
    return np.where(apart[group], np.arange(len(group)), best[group])


def _readable_times(records: Records, stamps: Stamps, options: Options) -> Records:
    if (unreadable := (stamps.wall == NAT)[records.time]).any():
        row = int(unreadable.argmax())
        number = count(len(np.unique(records.origin[unreadable])), "such row")
        problem = f"{records.place(row)}: {quote(records.stamps[records.time[row]])} is not a time"
        if unreadable.all() or not options.skip_unreadable:
            raise InputError(
                f"{problem} ({number}). Correct it, give the pattern with "
                f"{setting('time_format')}, or set {setting('skip_unreadable', True)}."
            )
        options.caution(f"{problem}; left out {number}.")
        records = records.select(~unreadable)
    if not (inside := in_period(stamps, options)[records.time]).all():
        bounds = {"start": options.start, "end": options.end}
        period = " and ".join(
            f"{key}={value}" for key, value in bounds.items() if value is not None
        )
        if not inside.any():
            wall = stamps.wall[records.time]
            first, last = (
                records.stamps[records.time[row]] for row in (wall.argmin(), wall.argmax())
            )
            raise InputError(f"{period} leave no rows: the data runs from {first} to {last}.")
        number = count(np.count_nonzero(np.bincount(records.origin[~inside])), "row")
        options.note(f"Left out {number} beyond {period}.")
    return records.select(inside)


def _check_stray_times(records: Records, axis: Axis, options: Options) -> None:
    """A few times far from all the rest are a typing error, and would push the data aside."""
    used = np.flatnonzero(np.bincount(records.time))
    slots = np.unique(axis.slots[used])
    if len(slots) < 3:
        return
    gaps = np.diff(slots)
    split = int(gaps.argmax()) + 1
    early = split < len(slots) / 2
    few, rest = (slots[:split], slots[split:]) if early else (slots[split:], slots[:split])
    inside = (axis.slots[records.time] >= few[0]) & (axis.slots[records.time] <= few[-1])
    rare = len(few) <= max(1, 0.01 * len(slots)) or inside.mean() <= 0.002
    if not rare or gaps.max() <= max(STRAY_GAP, np.ptp(rest) / 4):
        return
    row = int(inside.argmax())
    first, last = (describe_time(axis.index(int(slot), 1)[0]) for slot in rest[[0, -1]])
    problem = (
        f"{records.place(row)}: the time {quote(records.stamps[records.time[row]])} is "
        f"{gaps.max():,} steps away from the rest, which run from {first} to {last}. Correct it, "
        f"or leave it out with {setting('start', first) if early else setting('end', last)}."
    )
    if gaps.max() > 2 * np.ptp(rest):
        raise InputError(f"{problem} If it is right, set both start and end.")
    options.caution(problem)

"""Tables with a column for each node, to records."""

import numpy as np
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import TEXT, NotInTable, Table, matches
from tvlds.reading.formats.header import LEVELS
from tvlds.reading.layouts.columns import is_row_counter, read_times, repeats_times
from tvlds.reading.layouts.long import input_columns, note_unused
from tvlds.reading.limits import MAX_VARIABLES
from tvlds.reading.names import match_names, read_names
from tvlds.reading.numbers import read_input, read_numbers
from tvlds.reading.options import Options
from tvlds.reading.records import Records
from tvlds.reading.roles import FLAG, are_measurements, role_key
from tvlds.reading.wording import quote, setting

NOT_A_NODE = r"(?i)^(|index|unnamed: \d+|year|month|weekday)$"
NAME_JOINTS = (LEVELS, "_", ".", ":", " ", "-")


def read_wide(
    table: Table, times: list[int], names: pa.Array, variables: list[str], options: Options
) -> Records:
    """`names` and `variables` are those of the columns besides `times` and the known inputs."""
    inputs = input_columns(table, options)
    series = [column for column in range(len(table.header)) if column not in times + inputs]
    if not series:
        raise InputError(
            f"{table.name} has times but no column of values. If its columns were not told apart, "
            f"set {setting('separator')}."
        )
    rows = len(table)
    time, stamps = read_times(table, times)
    numbers = read_numbers(table, series, options)
    numbers.ignore_rows(~matches(stamps, r"\d")[time])
    values = numbers.values.reshape(len(series), rows)
    found = np.count_nonzero(~np.isnan(values), axis=1)
    words = np.bincount(numbers.unreadable // rows, minlength=len(series))
    kept = ~matches(names, NOT_A_NODE) & ((words <= found) | (found.sum() == 0))
    for index, column in enumerate(series[:3] if len(series) > 1 else []):
        kept[index] &= not is_row_counter(table, column, values[index], 0)
    kept &= ~matches(names, FLAG)
    note_unused(table, [series[i] for i in np.flatnonzero(~kept & (found + words > 0))], options)
    if (words > found).any() and repeats_times(table, times):
        raise NotInTable(
            f"{table.name} has several rows for each time, so its columns are not stations. "
            f"Set {setting('layout', 'long')}."
        )
    numbers.unreadable = numbers.unreadable[kept[numbers.unreadable // rows]]
    node, names = read_names(names.filter(kept))
    origin = np.tile(np.arange(rows), len(node))
    records = Records(names, stamps, node.repeat(rows), time[origin], {}, [table], origin)
    records.time_name, records.by_column = role_key(table.header[times[0]]), True
    kinds, values = np.array(variables)[kept], values[kept]
    if len(names) < len(node) and not options.aggregate:
        _refuse_twins(table, node, names, kinds, values)
    for variable in dict.fromkeys(kinds.tolist()):
        records.values[variable] = np.where((kinds == variable)[:, None], values, np.nan).ravel()
        records.parsed[variable] = [numbers]
    for column in inputs:  # such as a holiday, which all nodes share
        name, shared = table.header[column], read_input(table, column, options)
        shared.ignore_rows(~matches(stamps, r"\d")[time])
        records.values[name], records.parsed[name] = shared.values[origin], [shared]
    return records


def _refuse_twins(
    table: Table, node: np.ndarray, names: pa.Array, kinds: np.ndarray, values: np.ndarray
) -> None:
    """Columns of one name that disagree are different series."""
    first: dict[tuple[int, str], int] = {}
    for column, key in enumerate(zip(node.tolist(), kinds.tolist(), strict=True)):
        if (np.abs(values[first.setdefault(key, column)] - values[column]) > 0).any():
            raise InputError(
                f"{table.name} has two columns {quote(names[key[0]])} with different values. "
                f"Rename one, or combine them with {setting('aggregate', 'mean')}."
            )


def only_variable(options: Options) -> str:
    """A wide table does not name its variable, so the user may."""
    return options.variables[0] if len(options.variables) == 1 else "value"


def split_header(header: list[str], known: pa.Array | None) -> tuple[pa.Array, list[str] | None]:
    """Node names, and variables if the columns are called like "Berlin_pm10" or "pm10 / Berlin"."""
    names = pa.array(header, TEXT)
    if known is None and (split := _with_measurements(header)):
        return split
    usual = (LEVELS,) if known is None else NAME_JOINTS
    joints = [joint for joint in usual if header and all(joint in name for name in header)]
    most = _hits(names, known) if joints and known is not None else 0
    best: tuple[pa.Array, list[str] | None] = names, None
    for joint in joints if most < len(header) / 2 else ():
        for cut in (str.partition, str.rpartition):
            left, _, right = zip(*(cut(name, joint) for name in header), strict=True)
            for nodes, variables in ((left, right), (right, left)):
                names = pa.array([node.strip() for node in nodes], TEXT)
                if len(set(variables)) <= MAX_VARIABLES and _hits(names, known) > most:
                    most, best = _hits(names, known), (names, [v.strip() for v in variables])
    return best


def _with_measurements(header: list[str]) -> tuple[pa.Array, list[str]] | None:
    """Without known names, "Berlin_pm10" is split only if several such variables are named."""
    if not all("_" in name for name in header):
        return None
    for cut, side in ((str.rpartition, 2), (str.partition, 0)):
        parts = [cut(name, "_") for name in header]
        variables = [part[side] for part in parts]
        if len(set(variables)) < len(header) and are_measurements(sorted(set(variables))):
            return pa.array([part[2 - side] for part in parts], TEXT), variables
    return None


def _hits(names: pa.Array, known: pa.Array | None) -> int:
    """How many distinct names are known nodes. With none known, the side with more names wins."""
    if known is None:
        return len(names.unique())
    return int(np.count_nonzero(match_names(names.unique(), known) >= 0))

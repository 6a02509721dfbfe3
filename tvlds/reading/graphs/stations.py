"""The coordinates of nodes, from a station file or from the observations' own columns."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import Grid, Shape, Table, as_text, matches, to_numpy
from tvlds.reading.formats.header import is_numeric
from tvlds.reading.layouts.columns import SEARCHED_COLUMNS, coordinate_columns
from tvlds.reading.names import clean, match_names, read_names
from tvlds.reading.numbers import plain_floats, read_numbers
from tvlds.reading.options import Options
from tvlds.reading.records import Located
from tvlds.reading.wording import count, listing, quote, setting

NO_COORDINATE = (-999, -999.9, -999.99, -9999, -99999, 999, 999.9, 9999)
OPEN_SEA = 4.5  # degrees around 0, 0 without any land


@dataclass
class Stations:
    """Distinct names in the order of the file.

    Attributes:
        pos: [stations, 2], NaN where unknown.
        shapes: each station's polygons, if any has some.
    """

    names: pa.Array
    pos: np.ndarray
    spherical: bool
    shapes: list[Shape] | None = None

    def of(self, names: pa.Array) -> "Stations":
        """The positions of other names, or of these in another spelling."""
        if names.equals(self.names):
            return self
        found = match_names(names, self.names)
        pos = np.vstack([self.pos, [np.nan, np.nan]])[found]
        shapes = self.shapes and [self.shapes[index] if index >= 0 else [] for index in found]
        return Stations(names, pos, self.spherical, shapes)


def has_coordinates(table: Table, options: Options) -> bool:
    return bool(coordinate_columns(table, options, plane=True)[0])


def with_names(table: Table, options: Options) -> Table:
    """A table of coordinates alone, or an array [nodes, 2] of them, numbers its nodes from 0."""
    if isinstance(table, Grid) and table.values.shape[1:] == (2,):
        cells = [pa.array(np.ascontiguousarray(axis)) for axis in table.values.T]
        table = Table(table.name, ["x", "y"], cells, table.lines, table.line_word)
    elif len(table.header) > 2 and all(map(is_numeric, table.header[1:3])):
        table = _without_header(table, options)
    if len(table.header) > 2 or not has_coordinates(table, options):
        return table
    numbers = pa.array(np.arange(len(table)))
    return replace(table, header=[*table.header, "node"], columns=[*table.columns, numbers])


def _without_header(table: Table, options: Options) -> Table:
    """Names and two columns of degrees, of which only a longitude can exceed 90."""
    table = table.with_header_as_row()
    far = [bool((np.abs(plain_floats(table.text(column))) > 90).any()) for column in (1, 2)]
    if sorted(options.coordinate_columns) == ["1", "2"]:
        far = [options.coordinate_columns[0] == column for column in "12"]
    if far[0] == far[1]:
        raise InputError(
            f"{table.name} has no header. Add one; or, for a name, a latitude and a longitude, "
            f"set {setting('coordinate_columns', ['2', '1'])}."
        )
    degrees = ["longitude" if each else "latitude" for each in far]
    options.caution(f"{table.name} has no header. It is read as name, {listing(degrees)}.")
    return replace(table, header=["node", *degrees, *table.header[3:]])


def name_columns(table: Table, options: Options) -> list[int]:
    """The columns of a station file that may hold the names, the likeliest first."""
    pair, _ = coordinate_columns(table, options, plane=True)
    if not pair:
        raise InputError(
            f"{table.name} has no longitude and latitude, or x and y, among "
            f"{listing(table.header)}. Name them with {setting('coordinate_columns', ['x', 'y'])}; "
            f"or, if it lists links, give it as {setting('edges')}."
        )
    asked = [table.column_named(name) for name in options.node_column]
    others = range(min(len(table.header), SEARCHED_COLUMNS))
    columns = dict.fromkeys([*asked, *table.find_all("node"), *others])
    return [column for column in columns if column is not None and column not in pair]


def named_like(table: Table, nodes: pa.Array, options: Options) -> Located:
    """A station file, with its names from the column that agrees best with `nodes`."""
    choices = []
    for column in name_columns(table, options):
        node, names = read_names(table.columns[column])
        hits = np.count_nonzero(match_names(nodes, names) >= 0)
        choices.append((hits, Located(table, node, names, np.zeros(len(table), dtype=bool))))
        if hits == len(nodes):
            break
    return max(choices, key=lambda choice: choice[0])[1]


def full_names(parts: list[Located], nodes: pa.Array) -> list[str] | None:
    """What the tables call the nodes besides their codes, "" for none; None if they all lack it."""
    result = None
    for part in parts:
        rows = np.zeros(len(part.names), dtype=np.int64)
        for column in part.table.find_all("label"):
            rows[part.node[~part.ignored]] = np.flatnonzero(~part.ignored)
            labels = clean(as_text(part.table.columns[column].take(rows)))
            if not labels.equals(part.names):
                result = np.full(len(nodes), "", dtype=object) if result is None else result
                found = np.append(to_numpy(labels), "")[match_names(nodes, part.names)]
                result = np.where(result == "", found, result)
                break
    return result.tolist() if result is not None and result.any() else None


def locate(parts: list[Located], options: Options) -> Stations:
    """One position for each name."""
    merged = pa.concat_arrays([part.names for part in parts]).dictionary_encode()
    numbers, names = merged.indices.to_numpy(), merged.dictionary
    nodes, positions, kinds, start = [], [], set(), 0
    areas: dict[int, dict[int, Shape]] = {}  # a long table repeats the very same shape
    for part in parts:
        for row, shape in enumerate(part.table.shapes or ()):
            areas.setdefault(numbers[start + part.node[row]], {})[id(shape)] = shape
        pair, spherical = coordinate_columns(part.table, options, plane=True)
        ignored = part.ignored | matches(part.names, "^$")[part.node]
        pos = _coordinates(part.table, pair, spherical, ignored, options)
        known = ~np.isnan(pos).any(axis=1)
        nodes.append(numbers[start + part.node[known]])
        positions.append(pos[known])
        kinds.add(spherical)
        start += len(part.names)
    if len(kinds) > 1:
        raise InputError("Some files give longitude and latitude and others x and y. Use one kind.")
    node, pos = np.concatenate(nodes), np.concatenate(positions)
    result = np.full((len(names), 2), np.nan)
    result[node] = pos
    if len(moved := np.unique(node[(result[node] != pos).any(axis=1)])):
        rows = np.isin(node, moved)
        frame = pd.DataFrame({"node": node[rows], "x": pos[rows, 0], "y": pos[rows, 1]})
        tally = frame.groupby(["node", "x", "y"]).size().sort_values(kind="stable").reset_index()
        usual = tally.drop_duplicates("node", keep="last")
        result[usual["node"]] = usual[["x", "y"]]
        options.note(
            f"{count(len(moved), 'station')} with several positions, of which the most frequent "
            f"is used: {listing(sorted(names.take(moved).to_pylist()))}."
        )
    spherical = kinds.pop()
    if spherical:
        _forget_zero_zero(result, names, options)
    named = ~matches(names, "^$")
    shapes = [
        [polygon for shape in areas.get(index, {}).values() for polygon in shape]
        for index in (np.flatnonzero(named).tolist() if areas else ())
    ]
    return Stations(names.filter(named), result[named], spherical, shapes or None)


def _coordinates(
    table: Table, pair: list[int], spherical: bool, ignored: np.ndarray, options: Options
) -> np.ndarray:
    numbers = read_numbers(table, pair, options)
    pos = numbers.values.reshape(2, len(table)).T
    # Units under the header, or a header repeated further down, have no digit in them.
    wordy = np.flatnonzero(np.bincount(numbers.unreadable % max(len(table), 1)) == 2)
    ignored[wordy] |= ~matches(table.text(pair[0]).take(wordy), r"\d")
    numbers.ignore_rows(ignored)
    if spherical and numbers.ambiguous is not None:  # no latitude has thousands
        pos /= np.where(np.abs(pos) >= 1000, 1000, 1)
        numbers.ambiguous = None
    numbers.check(options)
    pos[ignored] = np.nan
    if spherical:
        pos[np.isin(pos, NO_COORDINATE)] = np.nan
        if (outside := np.abs(pos) > [360, 90]).any():
            row, axis = np.argwhere(outside)[0]
            raise InputError(
                f"{table.place(row)}: {quote(table.header[pair[axis]])} is {pos[row, axis]:g}, "
                f"which is no {('longitude', 'latitude')[axis]} in degrees. Are the two columns "
                "swapped? Call them x and y if they are not degrees."
            )
    return pos


def _forget_zero_zero(pos: np.ndarray, names: pa.Array, options: Options) -> None:
    """Exports often put 0, 0 for an unknown position; it is in the open sea."""
    zero = (pos == 0).all(axis=1)
    others = pos[~zero & ~np.isnan(pos[:, 0])]
    gridded = (others[:, 1] == 0).any() or (np.abs(others) < OPEN_SEA).all(axis=1).any()
    if zero.any() and len(others) and not gridded:
        pos[zero] = np.nan
        shown = listing(sorted(names.filter(zero).to_pylist()))
        options.caution(f"The position 0, 0, in the open sea, counts as unknown: {shown}.")

"""A table of named columns, whatever file it came from."""

import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tvlds.errors import InputError
from tvlds.reading.roles import NAMES, fold, role_key
from tvlds.reading.wording import listing, quote, setting

TEXT = pa.large_string()
PADDING = " \t\r\n\u00a0\u2007\u202f\u3000\u200b\ufeff\0"
SAMPLED_ROWS = 500
TABLE_SUFFIXES = (
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".rdb", ".tsf", ".gal", ".geojson"),
    *(".parquet", ".pq", ".feather", ".arrow", ".xlsx", ".xlsm", ".xls"),
    *(".npy", ".npz", ".h5", ".hdf5", ".nc", ".zip", ".gz", ".bz2", ".xz"),
)

Shape = list[list[np.ndarray]]  # polygons, each as its outer ring and its holes, [corners, 2]


class NotInTable(InputError):
    """A keyword names a column, a variable or a sheet that the file does not have."""


@dataclass
class Table:
    """Columns of Arrow cells: text from text files and spreadsheets, typed from the others.

    Attributes:
        name: the file, for messages.
        lines: [rows], where each row stands in the file.
        separator: that of a text file, which hints at its decimal mark.
        above: the rows that stood above the header.
        shapes: each row's area, if the file has polygons.
    """

    name: str
    header: list[str]
    columns: list[Any]
    lines: np.ndarray
    line_word: str = "line"
    separator: str | None = None
    above: list[list[str]] = field(default_factory=list)
    sheet: str | None = None
    shapes: list[Shape] | None = None

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def stem(self) -> str:
        return self.sheet or stem(self.name)

    def take(self, kept: np.ndarray) -> "Table":
        """The rows for which `kept` is true."""
        if kept.all():
            return self
        mask, shapes = pa.array(kept), self.shapes
        return replace(
            self,
            columns=[cells.filter(mask) for cells in self.columns],
            lines=self.lines[kept],
            shapes=shapes and [shapes[row] for row in np.flatnonzero(kept)],
        )

    def place(self, row: Any) -> str:
        return f"{self.name}, {self.line_word} {self.lines[row]}"

    def text(self, column: int) -> pa.Array:
        return as_text(self.columns[column])

    def sample(self, column: int) -> pa.Array:
        """The cells of the first rows that are not empty, as text."""
        if column not in self._samples:
            text = as_text(self.columns[column].slice(0, SAMPLED_ROWS))
            self._samples[column] = text.filter(pc.not_equal(text, ""))
        return self._samples[column]

    def find(self, *roles: str) -> int | None:
        """The column with the most usual name for the first of `roles` that has one."""
        return next(iter(self.find_all(*roles)), None)

    def find_all(self, *roles: str) -> list[int]:
        return [self._keys[name] for role in roles for name in NAMES[role] if name in self._keys]

    def column_named(self, name: str) -> int | None:
        """The column of this name: exactly, or but for case, punctuation and a unit."""
        if name in self.header:
            return self.header.index(name)
        for keys in ([fold(cell) for cell in self.header], map(role_key, self.header)):
            found = [column for column, key in enumerate(keys) if key and key == fold(name)]
            if len(found) == 1:
                return found[0]
        return None

    def require(self, name: str, keyword: str) -> int:
        column = self.column_named(name)
        if column is None:
            raise NotInTable(
                f"{self.name} has no column {quote(name)}. Its columns are {listing(self.header)}. "
                f"Correct {setting(keyword)}."
            )
        return column

    def with_header_as_row(self) -> "Table":
        """The table of a file that turned out to have no header."""
        columns = [
            pa.concat_arrays([pa.array([cell], TEXT), self.text(column)])
            for column, cell in enumerate(self.header)
        ]
        lines = np.concatenate([self.lines[:1] - 1 if len(self) else [1], self.lines])
        return replace(self, header=[""] * len(columns), columns=columns, lines=lines)

    @cached_property
    def _samples(self) -> dict[int, pa.Array]:
        return {}

    @cached_property
    def _keys(self) -> dict[str, int]:
        return {role_key(name): column for column, name in reversed(list(enumerate(self.header)))}


@dataclass
class Grid(Table):
    """An array of numbers. Its one column, if it has any, holds the times.

    Attributes:
        values: [time, nodes] or [time, nodes, variables] if `oriented` or if there are times.
        names, variables: the labels of the other axes, if known.
        places: a row of coordinates for each node.
    """

    values: Any = None
    oriented: bool = False
    names: list[str] | None = None
    variables: list[str] | None = None
    places: Table | None = None


@dataclass
class NeighbourList(Table):
    """An edge list that also names its `areas`, with those that have no neighbour."""

    areas: list[str] = field(default_factory=list)


def stem(name: str) -> str:
    """A table's name without folders and file suffixes."""
    path = PurePosixPath(name.replace("\\", "/"))
    while path.suffix.lower() in TABLE_SUFFIXES:
        path = path.with_suffix("")
    return path.name


def as_text(cells: Any) -> pa.Array:
    """Cells of any type as one array of trimmed text, "" where there is none."""
    if pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, cells)
        with suppress(pa.ArrowInvalid):  # whole numbers are ids; they must not become 1e+10
            cells = cells.cast(pa.int64())
    cells = cells.cast(TEXT)
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.combine_chunks()
    return pc.utf8_trim(cells.fill_null(""), PADDING)


def distinct(cells: Any) -> tuple[np.ndarray, pa.Array]:
    """Each cell's number among the distinct cells, and those as text: parse once, then spread."""
    if isinstance(cells, pa.ChunkedArray):
        cells = cells.cast(TEXT) if pa.types.is_string(cells.type) else cells
        cells = cells.combine_chunks()
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if pa.types.is_null(cells.type):
        cells = as_text(cells)
    raw = cells.dictionary_encode(null_encoding="encode")
    text = as_text(raw.dictionary)
    if text.equals(raw.dictionary):
        return raw.indices.to_numpy(), text
    trimmed = text.dictionary_encode()
    return trimmed.indices.to_numpy()[raw.indices.to_numpy()], trimmed.dictionary


def joined(parts: Sequence[Any], separator: str) -> pa.Array:
    """Texts, or arrays of text, joined cell by cell."""
    parts = [pa.scalar(part, TEXT) if isinstance(part, str) else part for part in parts]
    return pc.binary_join_element_wise(*parts, pa.scalar(separator, TEXT))


def normalized(text: pa.Array, form: Literal["NFC", "NFKC"]) -> pa.Array:
    """One Unicode form. Up to version 24, Arrow's own function never composes letters."""
    beyond = pc.invert(pc.string_is_ascii(text))
    cells = [unicodedata.normalize(form, cell) for cell in text.filter(beyond).to_pylist()]
    return pc.replace_with_mask(text, beyond, pa.array(cells, text.type))


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    if pattern == "^$":  # the commonest, and far faster without a regular expression
        return to_numpy(pc.binary_length(text)) == 0
    return to_numpy(pc.match_substring_regex(text, pattern))


def to_numpy(cells: Any) -> np.ndarray:
    return np.require(cells.to_numpy(zero_copy_only=False), requirements="W")

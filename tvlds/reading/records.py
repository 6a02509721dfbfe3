"""Observations as rows of node, time and values, whichever layout they came in."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from tvlds.reading.cells import Table
from tvlds.reading.numbers import Numbers


@dataclass
class Known:
    """What the graph's files tell about the nodes before the observations are read.

    Attributes:
        names: every name in those files.
        order: the names in the order of a matrix or a station table.
        size: the number of nodes, 0 if unknown.
    """

    names: pa.Array | None = None
    order: pa.Array | None = None
    size: int = 0

    def fits(self, size: int) -> bool:
        """Whether an axis of this size can be the nodes. An edge list omits isolated ones."""
        listed = self.order is None and self.names is not None
        return self.size <= size <= self.size * (1.25 if listed else 1)


@dataclass
class Located:
    """A table about nodes: each row's number among `names`, and the rows to ignore."""

    table: Table
    node: np.ndarray
    names: pa.Array
    ignored: np.ndarray


@dataclass
class Records:
    """Rows that point into the distinct `names` of nodes and the distinct `stamps` of time.

    Attributes:
        node, time: [rows]
        values: [rows] for each variable, NaN where there is none.
        origin: [rows], the row's number among the rows of all `tables`.
        parsed: for each variable, the parses to check if it is used.
        located, named: the tables that give coordinates, and those that may name the codes.
        time_name: the folded name of the time column.
        by_column, by_row: whether each node had one column, or one row, which orders `names`.
    """

    names: pa.Array
    stamps: pa.Array
    node: np.ndarray
    time: np.ndarray
    values: dict[str, np.ndarray]
    tables: list[Table]
    origin: np.ndarray
    parsed: dict[str, list[Numbers]] = field(default_factory=dict)
    located: list[Located] = field(default_factory=list)
    named: list[Located] = field(default_factory=list)
    time_name: str = ""
    by_column: bool = False
    by_row: bool = False

    def __len__(self) -> int:
        return len(self.node)

    def place(self, row: int) -> str:
        position = int(self.origin[row])
        for table in self.tables[:-1]:
            if position < len(table):
                return table.place(position)
            position -= len(table)
        return self.tables[-1].place(position)

    def place_of_time(self, time: int) -> str:
        return self.place(int((self.time == time).argmax()))

    def has_value(self) -> np.ndarray:
        present = np.zeros(len(self), dtype=bool)
        for values in self.values.values():
            present |= ~np.isnan(values)
        return present

    def select(self, kept: np.ndarray) -> "Records":
        """Some of the rows. Names and stamps stay, so the numbers keep their meaning."""
        if kept.all():
            return self
        return replace(
            self,
            node=self.node[kept],
            time=self.time[kept],
            origin=self.origin[kept],
            values={name: values[kept] for name, values in self.values.items()},
        )

    def with_used_stamps(self) -> "Records":
        used = np.bincount(self.time, minlength=len(self.stamps)) > 0
        if used.all():
            return self
        return replace(self, stamps=self.stamps.filter(used), time=(used.cumsum() - 1)[self.time])


def concatenate(parts: list[Records]) -> Records:
    """The rows of several tables. Variables whose names differ only in case are one."""
    if len(parts) == 1:
        return parts[0]
    names, node = _merge([part.names for part in parts], [part.node for part in parts])
    stamps, time = _merge([part.stamps for part in parts], [part.time for part in parts])
    whole = Records(names, stamps, node, time, {}, [], np.empty(len(node), dtype=np.int64))
    whole.time_name, whole.by_column = parts[0].time_name, parts[0].by_column
    whole.by_row = parts[0].by_row
    spellings: dict[str, str] = {}
    start = lines = 0
    for part in parts:
        rows = slice(start, start + len(part))
        whole.origin[rows] = part.origin + lines
        for spelling, values in part.values.items():
            name = spellings.setdefault(spelling.casefold(), spelling)
            if name not in whole.values:
                whole.values[name] = np.full(len(whole), np.nan)
            whole.values[name][rows] = values
            whole.parsed.setdefault(name, []).extend(part.parsed.get(spelling, []))
        whole.tables += part.tables
        whole.located += part.located
        whole.named += part.named
        start += len(part)
        lines += sum(map(len, part.tables))
    return whole


def _merge(labels: list[pa.Array], codes: list[np.ndarray]) -> tuple[pa.Array, np.ndarray]:
    merged = pa.concat_arrays(labels).dictionary_encode()
    numbers = np.split(merged.indices.to_numpy(), np.cumsum([len(part) for part in labels])[:-1])
    return merged.dictionary, np.concatenate([n[c] for n, c in zip(numbers, codes, strict=True)])

"""Show how a file is read, without fitting anything."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvlds.design.timeline import describe_time
from tvlds.reading.options import Options
from tvlds.reading.table import is_json, read_table, read_with
from tvlds.reading.wording import override

if TYPE_CHECKING:
    from torch_geometric.data import Data

SHOWN_NODES = 6
SHOWN_STEPS = 2  # at each end
GRAPH_FILES = ("stations", "edges", "adjacency")


@dataclass(frozen=True, repr=False)
class Inspection:
    """One reading of a file. Printed, it shows the notes, some values and the settings.

    Attributes:
        data: what `read_table` returned.
        python: the call of `read_table` that repeats the reading.
        command: the training command that does; None if a table was given in memory.
    """

    data: Data
    python: str
    command: str | None

    @property
    def notes(self) -> list[str]:
        return self.data.notes

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords of `read_table` that were given or found."""
        return self.data.reading

    def __repr__(self) -> str:
        summary, *notes = map(_printable, self.notes)
        repeats = ["  " + _printable(line) for line in (self.python, self.command) if line]
        parts = [summary, _values(self.data), _ranges(self.data)]
        parts += ["\n".join(["Notes:", *(f"- {note}" for note in notes)])]
        return "\n\n".join([*parts, "\n".join(["To repeat this reading:", *repeats])])


def inspect_table(path: object, stations: object = None, **keywords: Any) -> Inspection:
    """Read a file as `read_table` does, with the same arguments, and say how it was read.

    Returns:
        An `Inspection`, to be printed.

    Raises:
        InputError: where `read_table` does.
    """
    data = read_table(path, stations, **keywords)
    return _inspection(data, path, {"stations": stations, **keywords})


def describe_table(path: object, **keywords: Any) -> str:
    """What `inspect_table` prints, without the seconds that PyTorch takes to load."""
    if is_json(path):
        return str(inspect_table(path, **keywords))
    options = Options(**keywords)
    options.plain = True
    return str(_inspection(read_with(path, options), path, keywords))


def _inspection(data: Data, path: object, given: dict[str, Any]) -> Inspection:
    in_memory = [
        key for key in GRAPH_FILES if given.get(key) is not None and key not in data.reading
    ]
    files = _files(path)
    arguments = ["..." if files is None else repr(files), *(f"{key}=..." for key in in_memory)]
    arguments += [f"{key}={value!r}" for key, value in data.reading.items()]
    python = f"tvlds.read_table({', '.join(arguments)})"
    if files is None or in_memory:
        return Inspection(data, python, None)
    words = ["tvlds-train", "data=json" if is_json(path) else "data=table", override("path", files)]
    for key, value in data.reading.items():
        if key != "graph":
            words.append(f"graph.k={value}" if key == "neighbors" else override(key, value))
    return Inspection(data, python, " ".join(words))


def _files(path: Any) -> str | list[str] | None:
    if isinstance(path, str | os.PathLike):
        return os.fspath(path)
    several = isinstance(path, list | tuple) and all(isinstance(p, str | os.PathLike) for p in path)
    return list(map(os.fspath, path)) if several else None


def _values(data: Data) -> str:
    """The first variable at the first stations, at both ends of the times."""
    x, size = np.asarray(data.x[:SHOWN_NODES, :, 0]), len(data.times)
    steps = [step for step in range(size) if not SHOWN_STEPS <= step < size - SHOWN_STEPS]
    nodes = data.node_ids[: len(x)]
    names = getattr(data, "node_names", None) or [""] * len(x)
    labels = [f"{node} {name}".strip() for node, name in zip(nodes, names, strict=False)]
    table = pd.DataFrame(
        x[:, steps],
        [_printable(label)[:40] for label in labels],
        [describe_time(data.times[step]) for step in steps],
    )
    if len(steps) < size:
        table.insert(SHOWN_STEPS, "...", "...")
    more = len(data.x) - len(x)
    text = _text(table.rename_axis(columns=_printable(data.variables[0])[:40]))
    return f"{text}\nand {more:,} more" if more else text


def _ranges(data: Data) -> str:
    rows = []
    for values in np.moveaxis(np.asarray(data.x), -1, 0):
        present = values[~np.isnan(values)]
        spread = np.quantile(present, [0, 0.5, 1]) if len(present) else [np.nan] * 3
        rows.append([*spread, f"{1 - len(present) / values.size:.1%}"])
    names = [_printable(name)[:60] for name in data.variables]
    return _text(pd.DataFrame(rows, names, ["min", "median", "max", "missing"]))


def _text(table: pd.DataFrame) -> str:
    return table.to_string(float_format="{:.7g}".format, na_rep="-")


def _printable(text: str) -> str:
    """A file's text must not steer the terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)

"""A grid of independent cells, each stored in its own file as soon as it is done.

A cell's file is named after everything that decides its result. So a grid resumes, a larger grid
reuses the cells of a smaller one, changed settings never meet old results, and any number of
processes can share the work without talking to each other.
"""

import hashlib
import inspect
import itertools
import json
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from tvlds.errors import ConvergenceError, InputError
from tvlds.files import atomic_path

FORMAT_VERSION = 1

Row = dict[str, Any]


@dataclass(frozen=True)
class Grid:
    """Calls `cell(**settings, **point)` at every point of the product of the axes.

    Attributes:
        cell: returns rows of plain values, as dicts or a DataFrame, and depends on nothing but its
            arguments
        axes: the values of each argument that varies; they become columns of the table
        settings: the other arguments; an axis of the same name wins
    """

    cell: Callable[..., Iterable[Row] | pd.DataFrame]
    axes: Mapping[str, Any]
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        signature = inspect.signature(self.cell)
        try:
            signature.bind(**{**self.settings, **self.axes})
        except TypeError as error:
            raise InputError(
                f"The experiment's cell does not fit its settings: {error}. "
                f"{self.cell.__name__} takes {', '.join(signature.parameters)}."
            ) from None
        for name, values in self.axes.items():
            if not _distinct(values):
                raise InputError(f"The grid has no values of {name}. Give at least one.")

    @cached_property
    def points(self) -> list[Row]:
        """All combinations, the last axis changing fastest."""
        product = itertools.product(*map(_distinct, self.axes.values()))
        return [dict(zip(self.axes, values, strict=True)) for values in product]

    def run(
        self, directory: str | Path, shard: int = 0, shards: int = 1, overwrite: bool = False
    ) -> int:
        """Compute the missing cells of one shard, and return how many those were."""
        if not 0 <= shard < shards:
            raise InputError(f"shard is {shard}, but there are {shards} shards, counted from 0.")
        computed = 0
        for point in self.points[shard::shards]:
            path = self._path(directory, point)
            if overwrite or _read(path) is None:
                stored = {"format": FORMAT_VERSION, "point": point, "rows": self._compute(point)}
                with atomic_path(path) as partial:
                    partial.write_text(_dumps(stored), encoding="utf-8")
                computed += 1
        return computed

    def table(self, directory: str | Path) -> pd.DataFrame | None:
        """The rows of all cells in the grid's order, or None while any cell is missing."""
        rows = []
        for point in reversed(self.points):  # what is missing is most likely at the end
            stored = _read(self._path(directory, point))
            if stored is None:
                return None
            rows.append([{**point, **row} for row in stored])
        return pd.DataFrame(itertools.chain.from_iterable(reversed(rows)))

    def _compute(self, point: Row) -> list[Row]:
        try:
            rows = self.cell(**{**self.settings, **point})
            return rows.to_dict("records") if isinstance(rows, pd.DataFrame) else list(rows)
        except (InputError, ConvergenceError) as error:
            place = ", ".join(f"{name}={value}" for name, value in point.items())
            kind = InputError if isinstance(error, InputError) else ConvergenceError
            raise kind(f"In the cell {place}: {error}") from error

    def _path(self, directory: str | Path, point: Row) -> Path:
        name = f"{self.cell.__module__}.{self.cell.__qualname__}"
        identity = _dumps([name, {**self.settings, **point}, self._file_digests], sort_keys=True)
        return Path(
            directory, "cells", f"{hashlib.sha256(identity.encode()).hexdigest()[:24]}.json"
        )

    @cached_property
    def _file_digests(self) -> list[str]:
        """The contents of the files that the settings name, so that edited data are run again."""
        digests = []
        for text in _strings(self.settings):
            if os.path.isfile(path := os.path.expanduser(text)):
                with open(path, "rb") as file:
                    digests.append(hashlib.file_digest(file, "sha256").hexdigest())
        return sorted(digests)


def _distinct(values: Any) -> list[Any]:
    listed = list(values) if isinstance(values, list | tuple | range) else [values]
    return [value for index, value in enumerate(listed) if value not in listed[:index]]


def _strings(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [text for each in value for text in _strings(each)]
    return [str(value)] if isinstance(value, str | Path) else []


def _dumps(content: Any, sort_keys: bool = False) -> str:
    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return json.dumps(content, default=plain, sort_keys=sort_keys)


def _read(path: Path) -> list[Row] | None:
    """A cell's rows, or None if its file is absent or damaged."""
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        version, rows = stored["format"], stored["rows"]
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a newer tvlds. Upgrade tvlds.")
    return rows

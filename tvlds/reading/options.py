"""The keywords of `read_table`, checked once, and the notes that a reading collects."""

import datetime
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

import pandas as pd

from tvlds.design.timeline import Timeline
from tvlds.errors import InputError
from tvlds.reading.limits import MAX_CELLS
from tvlds.reading.wording import setting

LAYOUTS = ("long", "wide", "transposed", "per_station")
COLUMNS = ("node_column", "time_column", "variable_column", "coordinate_columns")
LISTS = ("variables", "inputs", "where", "missing", *COLUMNS)
SWITCHES = (
    "graph",
    "distances",
    "header",
    "dayfirst",
    "keep_empty",
    "sentinels",
    "skip_unreadable",
)
NUMBERS = ("neighbors", "min_coverage", "max_cells", "start", "end", "step")

_ITEM = re.compile(r"""\s*'(?:\\.|[^'\\])*'|\s*"(?:\\.|[^"\\])*"|[^,]+""")


@dataclass
class Options:
    """See `read_table`. The keywords in `LISTS` become lists of text, empty if not given.

    Attributes:
        cautions: the notes on values that were changed, left out or may be misread.
        decided: the keywords that were not given, with the values that the data showed.
        timeline: that of a model, on which fresh data is to be placed.
        plain: whether the result is a namespace of arrays, which needs no PyTorch, and not `Data`.
        earlier: the `reading` of that model's training data.
    """

    stations: Any = None
    edges: Any = None
    adjacency: Any = None
    distances: bool | None = None
    graph: bool | None = None
    neighbors: int = 5
    variables: Any = None
    inputs: Any = None
    where: Any = None
    layout: str | None = None
    header: bool | None = None
    node_column: Any = None
    time_column: Any = None
    variable_column: Any = None
    coordinate_columns: Any = None
    start: Any = None
    end: Any = None
    step: Any = None
    aggregate: str | None = None
    absent: str = "missing"
    timezone: Any = None
    dayfirst: bool | None = None
    time_format: str | None = None
    missing: Any = None
    sentinels: bool = True
    skip_unreadable: bool = False
    min_coverage: float = 0.0
    keep_empty: bool | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    max_cells: int = MAX_CELLS
    notes: list[str] = field(default_factory=list, init=False)
    cautions: list[str] = field(default_factory=list, init=False)
    decided: dict[str, Any] = field(default_factory=dict, init=False)
    timeline: Timeline | None = field(default=None, init=False)
    plain: bool = field(default=False, init=False)
    earlier: Mapping[str, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if isinstance(self.where, Mapping):
            self.where = [
                f"{key}={v}" for key, cells in self.where.items() for v in _as_list(cells)
            ]
        for name in LISTS:
            setattr(self, name, _as_list(getattr(self, name)))
        self.inputs = list(dict.fromkeys(self.inputs))
        self.variables = [name for name in dict.fromkeys(self.variables) if name not in self.inputs]
        if self.separator in ("tab", r"\t"):
            self.separator = "\t"
        for name in SWITCHES:
            self._require(name, getattr(self, name) in (None, True, False), "true or false")
        whole = isinstance(self.neighbors, Integral)
        self._require("neighbors", whole and self.neighbors >= 1, "a whole number, at least 1")
        self._require("max_cells", isinstance(self.max_cells, Real), "a number")
        share = isinstance(self.min_coverage, Real) and 0 <= self.min_coverage <= 1
        self._require("min_coverage", share, "a share from 0 to 1")
        self._require("layout", self.layout in (None, *LAYOUTS), f"one of {', '.join(LAYOUTS)}")
        self._require("where", all("=" in each[1:] for each in self.where), "like 'unit=PC'")
        self._require("aggregate", self.aggregate in (None, "mean", "sum"), "mean or sum")
        self._require("absent", self.absent in ("missing", "zero"), "missing or zero")
        self._require("decimal", self.decimal in (None, ".", ","), "'.' or ','")
        mark = self.separator
        single = mark is None or (isinstance(mark, str) and len(mark) == 1 and mark not in '"\r\n')
        self._require("separator", single, "one character, or 'tab'")
        self._require("coordinate_columns", len(self.coordinate_columns) in (0, 2), "two names")
        self._require("timezone", _is_zone(self.timezone), "a name such as UTC or Europe/Paris")
        if self.edges is not None and self.adjacency is not None:
            raise InputError("Both edges and adjacency are given. Give the graph in one way.")

    def conditions(self) -> dict[str, list[str]]:
        """The cells that `where` admits in each column."""
        admitted: dict[str, list[str]] = {}
        for column, _, cell in (condition.partition("=") for condition in self.where):
            admitted.setdefault(column.strip(), []).append(cell.strip())
        return admitted

    def note(self, text: str) -> None:
        """Tell the user, once, what was decided or left out."""
        if text not in self.notes:
            self.notes.append(text)

    def caution(self, text: str) -> None:
        """A note that is also worth a warning where the user does not see the notes."""
        if text not in self.notes:
            self.notes.append(text)
            self.cautions.append(text)

    def decide(self, **keywords: Any) -> None:
        """Record what the data showed. A keyword on which two files differ is left open."""
        for name, value in keywords.items():
            self.decided[name] = value if self.decided.get(name, value) == value else None

    def reading(self) -> dict[str, Any]:
        """Plain keywords that repeat this reading. Tables given in memory are not among them."""
        keywords = {}
        for each in fields(self):
            given = _plain(getattr(self, each.name)) if each.init else None
            if each.name == "missing":
                given = self.missing + (self.decided.get("missing") or [])
            if given in (None, []):
                given = _plain(self.decided.get(each.name))
            if given not in (None, [], each.default):
                keywords[each.name] = given
        return keywords

    def _require(self, name: str, holds: bool, expected: str) -> None:
        if not holds:
            raise InputError(f"{setting(name)} must be {expected}, not {getattr(self, name)!r}.")


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """The keywords of `read_table` from texts such as "dayfirst=true" or "data.missing=[0,-1]".

    Raises:
        InputError: for a text that is not a keyword with a value.
    """
    known = sorted(each.name for each in fields(Options) if each.init)
    keywords = {}
    for each in settings:
        key, equals, text = each.removeprefix("data.").partition("=")
        if not equals or key not in known:
            raise InputError(f"{each} must be KEY=VALUE, with one of {', '.join(known)}.")
        keywords[key] = _parse(key, text)
    return keywords


def _parse(key: str, text: str) -> Any:
    """Lists and quotes are read as on the command line of training. Names stay text."""
    if text == "null":
        return None
    if key in SWITCHES:
        return {"true": True, "false": False}.get(text.lower(), text)
    if key in NUMBERS and re.fullmatch(r"-?\d[\d_]*(\.\d*)?(e\d+)?", text):
        return float(text) if re.search("[.e]", text) else int(text)
    if text.startswith("[") and text.endswith("]"):
        return [_unquoted(item.strip()) for item in _ITEM.findall(text[1:-1]) if item.strip()]
    return _unquoted(text)


def _unquoted(text: str) -> str:
    if len(text) < 2 or text[0] not in "'\"" or text[-1] != text[0]:
        return text
    text = re.sub(rf"(\\+)({text[0]}|$)", _halved, text[1:-1])
    return re.sub(r"(\\+)(\$\{)", _halved, text)


def _halved(found: re.Match[str]) -> str:
    return found[1][: len(found[1]) // 2] + found[2]


def _plain(value: Any) -> Any:
    """A value as text, a number, a switch or a list of texts; None if it is none of these."""
    if isinstance(value, bool | str) or value is None:
        return value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        named = all(isinstance(item, str | os.PathLike) for item in value)
        return list(map(os.fspath, value)) if named else None
    if isinstance(value, datetime.date | datetime.tzinfo | datetime.timedelta | pd.Period):
        return str(value)
    return value.freqstr if isinstance(value, pd.DateOffset) else None


def _as_list(value: Any) -> list[str]:
    if value is None:
        return []
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return [str(item).strip() for item in (value if several else [value])]


def _is_zone(zone: Any) -> bool:
    try:
        pd.Timestamp("2000-01-01", tz=zone)
    except (KeyError, ValueError, TypeError, OSError):
        return False
    return True

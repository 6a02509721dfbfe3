"""Account for every row: find the columns that tell rows apart, rather than average over them."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading.cells import Table, distinct, matches
from tvlds.reading.names import match_names
from tvlds.reading.options import Options
from tvlds.reading.records import Records
from tvlds.reading.roles import TIME_ROLES, has_role, is_flag, role_key
from tvlds.reading.wording import count, listing, quote, setting

MAX_FOUND_VARIABLES = 10  # more combinations of labels are a database, to be chosen from
REPEATED_SHARE = 0.3  # of a node's rows; fewer repeats are corrections or overlaps

_CODE = re.compile(r"(id|code|fips|key|no|nr|number)$")


@dataclass
class Labels:
    """Counts the combinations of cells in some rows of a table.

    Attributes:
        rows: the rows that count.
        time: [rows], what already tells them apart.
    """

    table: Table
    rows: np.ndarray
    time: np.ndarray
    _cells: dict[int, tuple[np.ndarray, pa.Array]] = field(default_factory=dict)

    def cells(self, column: int) -> tuple[np.ndarray, pa.Array]:
        if column not in self._cells:
            codes, text = distinct(self.table.columns[column])
            codes, used = pd.factorize(codes[self.rows])
            self._cells[column] = codes, text.take(used)
        return self._cells[column]

    def key(self, columns: list[int], timed: bool = False) -> np.ndarray:
        """Each row's number among the combinations of cells, and of times if `timed`."""
        key = pd.factorize(self.time)[0] if timed else np.zeros(len(self.rows), dtype=np.int64)
        for column in columns:
            codes, text = self.cells(column)
            key = pd.factorize(key.astype(np.int64) * len(text) + codes)[0]
        return key

    def levels(self, columns: list[int], timed: bool = False) -> int:
        return int(self.key(columns, timed).max(initial=-1)) + 1

    def repeats(self, columns: list[int]) -> int:
        return len(self.rows) - self.levels(columns, timed=True)

    def blanks(self, column: int) -> int:
        codes, text = self.cells(column)
        return int(matches(text, "^$")[codes].sum())

    def is_words(self, column: int) -> bool:
        text = self.cells(column)[1]
        numbers = matches(text, r"^[-+]?[\d.,]+([eE][-+]?\d+)?$").sum()
        return bool(2 * numbers < np.count_nonzero(~matches(text, "^$")))

    def is_code(self, column: int) -> bool:
        whole = matches(self.cells(column)[1], r"^(\d+(\.0)?)?$").all()
        return bool(whole and _CODE.search(role_key(self.table.header[column])))

    def has_role(self, column: int, *roles: str) -> bool:
        return has_role(self.table.header[column], *roles)

    def completing(self, key: list[int], candidates: list[int]) -> list[int]:
        """The fewest candidates, chosen greedily, that tell apart the rows which `key` does not."""
        extra: list[int] = []
        repeats = self.repeats(key)
        while repeats and candidates:
            left = {column: self.repeats([*key, *extra, column]) for column in candidates}
            candidates = [column for column in candidates if left[column] < repeats]
            if candidates:
                extra.append(min(candidates, key=left.__getitem__))
                repeats = left[extra[-1]]
        return extra


def complete_key(
    records: Records,
    times: list[int],
    nodes: list[int],
    kinds: list[int],
    free: list[int],
    measured: dict[int, np.ndarray],
    known: pa.Array | None,
    options: Options,
) -> tuple[list[int], list[int], list[int]]:
    """A long table's columns of nodes and of variables, and all that were found to be labels.

    Args:
        free: the columns that have no part yet, among them the `measured` ones.
    """
    table = records.tables[0]
    positions = table.find_all("latitude", "longitude")
    if len(free + positions) < 2 or not measured:
        return nodes, kinds, []
    pairs = records.node.astype(np.int64) * len(records.stamps) + records.time
    if pd.Index(pairs).is_unique:
        return nodes, kinds, []
    valued = np.any([~np.isnan(values) for values in measured.values()], axis=0)
    valued &= ~matches(records.names, "^$")[records.node]
    rows = np.flatnonzero(valued & matches(records.stamps, r"\d")[records.time])
    labels = Labels(table, rows, records.time[rows])
    key = labels.key(nodes + kinds, timed=True)
    sizes, node = np.bincount(key), records.node[rows]
    if not (np.bincount(node, sizes[key] > 1) > REPEATED_SHARE * np.bincount(node)).any():
        return nodes, kinds, []
    repeats = len(rows) - len(sizes)

    def is_label(column: int) -> bool:
        name, levels = table.header[column], labels.levels([column])
        if is_flag(name) and not has_role(name, "unit"):
            return False
        if labels.is_words(column) or labels.is_code(column):
            return levels <= len(rows) / 2
        few = levels <= min(2 * sizes.max(), len(rows) / 4) and role_key(name) != "poc"
        return bool(few and labels.repeats([*nodes, *kinds, column]) < repeats / 2 + 1)

    candidates = sorted(filter(is_label, free), key=lambda column: not labels.is_words(column))
    extra = labels.completing(nodes + kinds, candidates)
    extra = extra or labels.completing(nodes + kinds, positions)  # two places of one name
    values = [cells[rows] for column, cells in measured.items() if column not in extra]
    differ = any(_differ(cells, key) for cells in values)
    if not differ or labels.repeats(nodes + kinds + extra) > repeats / 2:
        return nodes, kinds, []
    for column in () if options.aggregate else extra:
        if labels.has_role(column, *TIME_ROLES) or _is_clock(labels.cells(column)[1]):
            both = [table.header[each] for each in (*times, column)]
            raise InputError(
                f"{table.name} has several rows for one station and time, told apart by "
                f"{quote(both[-1])}. If that is part of the time, set "
                f"{setting('time_column', both)}; or combine the rows with "
                f"{setting('aggregate', 'mean')} or aggregate='sum'."
            )
    settled = known is not None and (match_names(records.names, known) >= 0).mean() > 0.5
    one_value = len(values) == 1 or table.find("value") in measured
    one_value &= not any(column in measured for column in extra)
    return *account(labels, nodes, kinds, extra, one_value, settled or not nodes, options), extra


def account(
    labels: Labels,
    nodes: list[int],
    kinds: list[int],
    extra: list[int],
    one_value: bool,
    settled: bool,
    options: Options,
) -> tuple[list[int], list[int]]:
    """Share the `extra` columns, which tell rows apart, between the nodes and the variables.

    A column that subdivides some nodes, as provinces do countries, becomes part of their names,
    unless those are `settled` by the graph. One that recurs at all nodes, such as a unit, names
    variables if each row has `one_value`.
    """
    names = labels.table.header
    crossed = [column for column in extra if _is_crossed(labels, nodes, column)]
    nested = [column for column in extra if column not in crossed]
    if extra and (options.aggregate or (options.node_column and not crossed)):
        how = "summed" if options.aggregate == "sum" else "averaged"
        hint = "" if options.aggregate else f" For totals, set {setting('aggregate', 'sum')}."
        options.caution(
            f"Rows that differ in {listing([names[c] for c in extra])} are {how}.{hint}"
        )
        return nodes, kinds
    few = labels.levels(kinds + crossed) <= MAX_FOUND_VARIABLES or bool(options.variables)
    if (nested and settled) or (crossed and not (one_value and few)):
        _refuse(labels, nodes, extra if settled else crossed, extra, settled, options)
    if crossed:
        apart, choose = _choice(labels, crossed, options)
        options.note(f"Each {apart} is a variable. To read only one, set {choose}.")
    if nested and not options.node_column:
        varying = [column for column in nodes + nested if labels.levels([column]) > 1]
        nodes = sorted(varying, key=labels.blanks)
    return nodes, kinds + crossed


def _choice(labels: Labels, columns: list[int], options: Options) -> tuple[str, str]:
    """The names of the columns, and the setting that picks their most frequent combination."""
    names, key = labels.table.header, labels.key(columns)
    row = int(np.argmax(key == np.bincount(key).argmax()))
    cells = {names[column]: labels.cells(column) for column in columns}
    chosen = [f"{name}={text[codes[row]]}" for name, (codes, text) in cells.items()]
    return listing(list(map(quote, cells))), setting("where", options.where + chosen)


def _refuse(
    labels: Labels,
    nodes: list[int],
    columns: list[int],
    extra: list[int],
    settled: bool,
    options: Options,
) -> None:
    apart, choose = _choice(labels, columns, options)
    names = [labels.table.header[column] for column in nodes + extra]
    split = "" if settled else f"or make each a node with {setting('node_column', names)}; "
    raise InputError(
        f"{labels.table.name} has several rows for one station and time, told apart by {apart} "
        f"({count(labels.levels(columns), 'combination')}). Choose one, as in {choose}; {split}"
        f"or combine them with {setting('aggregate', 'mean')} or aggregate='sum'."
    )


def _differ(values: np.ndarray, key: np.ndarray) -> bool:
    present = ~np.isnan(values)
    last = np.zeros(len(key))
    last[key[present]] = values[present]
    return bool((last[key] != values)[present].any())


def _is_clock(cells: pa.Array) -> bool:
    return bool(matches(cells, r"^\d\d?:\d\d").all())


def _is_crossed(labels: Labels, nodes: list[int], column: int) -> bool:
    if labels.has_role(column, "variable", "unit", "series"):
        return True
    places, levels = labels.levels(nodes), labels.levels([column])
    pairs = labels.levels([*nodes, column])
    shared = places > 1 and pairs > max(places * levels / 2, 1.4 * places, 1.4 * levels)
    return shared and not labels.has_role(column, "node", "latitude", "longitude")

"""Cells to numbers, whichever decimal mark and spelling of "missing" they use."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tvlds.errors import InputError
from tvlds.reading.cells import TEXT, Table, as_text, distinct, matches, normalized, to_numpy
from tvlds.reading.options import Options
from tvlds.reading.wording import count, listing, quote, setting

MISSING = (
    r"(?i)^([-–—_.*?/\\x#]*|[-+]?nan|nat|n\.?/?[adv]\.?|<na>|null|\(null\)|none|nil|missing|\\n"
    r"|no ?data|not available|unknown|undefined|invalid|error|k\.? ?a\.?|s/d|mq|m|mm"
    r"|:( ?[a-z@]{1,3})?|\((na|nm|[dlstxz])\)|\[[cuwxz]\]"
    r"|#(n/a|n/a n/a|na|nv|value!|div/0!|ref!|num!|name\?|null!|wert!|zahl!|valeur!))$"
)
_EXPONENT = r"([eE][-+]?\d+)?$"
WRITTEN_WITH = {
    ".": r"^[-+]?((\d+|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?|\.\d+)" + _EXPONENT,
    ",": r"^[-+]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)" + _EXPONENT,
}
NO_AND_YES = (r"(?i)^(false|no|[fn])$", r"(?i)^(true|yes|[ty])$")
# A remark on a value, as in "6.5 p" for provisional. "2 m" and "2 bn" are none.
FLAGGED = r"^(?P<number>[-+]?\d[\d.,]*)(?P<flag> [bcdefiprsuz]{1,3}| n| ?(?:[*†]+|[(\[]\pL[)\]]))$"
EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 or 1.234


@dataclass
class Numbers:
    """Parsed cells, column after column.

    Attributes:
        values: [columns * rows], NaN where missing or unreadable.
        unreadable: the positions of cells that are neither a finite number nor missing.
        ambiguous: the position of a cell that reads differently with either decimal mark.
        mark: the decimal mark, if it took other cells to tell.
        flags: the remarks that stood beside values, one for each such cell.
    """

    table: Table
    columns: list[int]
    values: np.ndarray
    unreadable: np.ndarray
    ambiguous: int | None = None
    mark: str | None = None
    flags: pa.Array | None = None

    @property
    def found(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.values)))

    @property
    def is_text(self) -> bool:
        return len(self.unreadable) > self.found

    def ignore_rows(self, ignored: np.ndarray) -> None:
        self.unreadable = self.unreadable[~ignored[self.unreadable % len(self.table)]]

    def check(self, options: Options) -> np.ndarray:
        """The values, once it is known that they are needed."""
        if self.ambiguous is not None:
            place, cell = self._cell(self.ambiguous)
            raise InputError(
                f"{place}: {quote(cell)} may have a decimal mark or a thousands separator, and no "
                f"other cell tells which. Set {setting('decimal', ',')} or decimal='.'."
            )
        if self.mark:
            options.decide(decimal=self.mark)
        if self.flags is not None:
            flags = listing(sorted(self.flags.unique().to_pylist()))
            options.note(
                f"{self.table.name}: {count(len(self.flags), 'value')} with a flag ({flags}), "
                "read without it."
            )
        if len(self.unreadable):
            place, cell = self._cell(self.unreadable[0])
            amount = count(len(self.unreadable), "such cell")
            if not options.skip_unreadable:
                raise InputError(
                    f"{place}: {quote(cell)} is not a finite number ({amount}). Correct it; or, to "
                    f"count it as missing, set {setting('missing', [cell[:60]])}, or "
                    f"{setting('skip_unreadable', True)} for all of them."
                )
            options.caution(f"{place}: {quote(cell)} is not a number; {amount} counted as missing.")
        return self.values

    def _cell(self, position: int) -> tuple[str, str]:
        index, row = divmod(int(position), len(self.table))
        column = self.columns[index]
        cell = as_text(self.table.columns[column].slice(row, 1))[0].as_py()
        return f"{self.table.place(row)}, column {quote(self.table.header[column])}", cell


def read_numbers(table: Table, columns: list[int], options: Options) -> Numbers:
    cells = [table.columns[column] for column in columns]
    if all(pa.types.is_floating(c.type) or pa.types.is_integer(c.type) for c in cells):
        values = to_numpy(_stack(cells, pa.float64()))
        numbers = Numbers(table, columns, values, np.zeros(0, dtype=np.int64))
    else:
        numbers = _read_text(table, columns, _stack(cells, TEXT), options)
    infinite = np.flatnonzero(np.isinf(numbers.values))
    numbers.values[infinite] = np.nan
    marks = _numeric_marks(options)
    if not np.isinf(marks).any():
        numbers.unreadable = np.union1d(numbers.unreadable, infinite)
    if marks:
        numbers.values[np.isin(numbers.values, marks)] = np.nan
    return numbers


def read_input(table: Table, column: int, options: Options) -> Numbers:
    """The numbers of a known input, which may also be written as yes and no."""
    numbers = read_numbers(table, [column], options)
    if numbers.is_text:
        text = table.text(column)
        for value, pattern in enumerate(NO_AND_YES):
            numbers.values[matches(text, pattern)] = value
        numbers.unreadable = numbers.unreadable[np.isnan(numbers.values[numbers.unreadable])]
    return numbers


def plain_floats(text: pa.Array) -> np.ndarray:
    """Numbers with either decimal mark and no grouping; NaN for any other text."""
    text = pc.replace_substring(text, ",", ".")
    return _floats(text, matches(text, r"^[-+]?\d+(\.\d*)?" + _EXPONENT))


def _stack(columns: list, kind: pa.DataType) -> pa.Array:
    chunks: list[pa.Array] = []
    for cells in columns:
        cells = cells if cells.type == kind else cells.cast(kind, safe=False)
        chunks += getattr(cells, "chunks", [cells])
    return pa.chunked_array(chunks, kind).combine_chunks()


def _read_text(table: Table, columns: list[int], cells: pa.Array, options: Options) -> Numbers:
    if options.decimal == "." or (options.decimal is None and table.separator == ","):
        try:  # a clean file needs no more than this
            present = pc.if_else(pc.equal(cells, ""), None, cells)
            values = to_numpy(present.cast(pa.float64()))
            if options.decimal or _has_clear_point(cells) or _marks_nearby(table) != {","}:
                return Numbers(table, columns, values, np.zeros(0, dtype=np.int64))
        except pa.ArrowInvalid:
            pass
    codes, raw = distinct(cells)
    text, flags = _without_flags(_tidy(raw))
    fits = {mark: matches(text, pattern) for mark, pattern in WRITTEN_WITH.items()}
    unclear = matches(text, EITHER_WAY)
    mark = options.decimal or (_decimal_mark(table, text, unclear) if unclear.any() else ".")
    with_point = _floats(pc.replace_substring(text, ",", ""), fits["."])
    swapped = pc.replace_substring(pc.replace_substring(text, ".", ""), ",", ".")
    with_comma = _floats(swapped, fits[","])
    first, second = (with_comma, with_point) if mark == "," else (with_point, with_comma)
    values = np.where(np.isnan(first), second, first)
    named = to_numpy(pc.is_in(pc.utf8_lower(raw), pa.array(map(str.lower, options.missing), TEXT)))
    values[named] = np.nan
    unreadable = np.isnan(values) & ~named & ~matches(text, MISSING)
    ambiguous = None if mark else int(unclear[codes].argmax())
    numbers = Numbers(table, columns, values[codes], np.flatnonzero(unreadable[codes]), ambiguous)
    if unclear.any() and not numbers.is_text:
        numbers.mark = mark
    if flags is not None and not np.isnan(values[to_numpy(flags.is_valid())]).all():
        numbers.flags = flags.take(codes).drop_null()
    return numbers


def _without_flags(text: pa.Array) -> tuple[pa.Array, pa.Array | None]:
    """The bare numbers, and each cell's flag or null."""
    if not matches(text, FLAGGED).any():
        return text, None
    parts = pc.extract_regex(text, FLAGGED)
    number, flag = (pc.struct_field(parts, name) for name in ("number", "flag"))
    return pc.coalesce(number, text), pc.utf8_trim_whitespace(flag)


def _tidy(text: pa.Array) -> pa.Array:
    """Plain digits and minus signs, without spaces or apostrophes between thousands."""
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = normalized(pc.replace_substring_regex(text, "[²³]", "^"), "NFKC")
        text = pc.replace_substring_regex(text, r"^[−–](\d)", r"-\1")
    grouped = pc.match_substring_regex(text, r"^[-+]?\d{1,3}([ '’]\d{3})+([.,]\d*)?$")
    if pc.any(grouped).as_py():
        text = pc.if_else(grouped, pc.replace_substring_regex(text, "[ '’]", ""), text)
    return text


def _marks_in(text: pa.Array) -> set[str]:
    """The decimal marks that some cell leaves no doubt about."""
    point, comma = (matches(text, WRITTEN_WITH[mark]) for mark in ".,")
    shown = {".": point & ~comma, ",": comma & ~point}
    return {mark for mark in shown if shown[mark].any()}


def _has_clear_point(cells: pa.Array) -> bool:
    return "." in _marks_in(as_text(cells.slice(0, 1000)))


def _marks_nearby(table: Table) -> set[str]:
    rows = max(200_000 // len(table.columns), 2)
    sample = [cells.slice(0, rows) for cells in table.columns[:1000] if cells.type == TEXT]
    return _marks_in(_tidy(distinct(_stack(sample, TEXT))[1]))


def _decimal_mark(table: Table, text: pa.Array, unclear: np.ndarray) -> str | None:
    """Ask the column, then the table. Only a comma or a semicolon file leaves room for doubt."""
    marks = _marks_in(text) or _marks_nearby(table)
    if len(marks) == 1:
        return marks.pop()
    commas = matches(text.filter(unclear), ",").any()
    return None if commas or marks or table.separator == ";" else "."


def _floats(text: pa.Array, valid: np.ndarray) -> np.ndarray:
    values = np.full(len(text), np.nan)
    values[valid] = to_numpy(pc.utf8_ltrim(text.filter(valid), "+").cast(pa.float64()))
    return values


def _numeric_marks(options: Options) -> list[float]:
    marks = []
    for mark in options.missing:
        try:
            marks.append(float(mark))
        except ValueError:
            continue
    return marks

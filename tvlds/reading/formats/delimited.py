"""Text with separators, as people save it, to a table."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from tvlds.errors import InputError
from tvlds.reading.cells import TEXT, Table
from tvlds.reading.formats.compound import split_compound_key
from tvlds.reading.formats.fixed_width import read_fixed_width
from tvlds.reading.formats.header import SAMPLE_ROWS, find_header, table_from_rows
from tvlds.reading.options import Options
from tvlds.reading.wording import setting

SEPARATORS = "\t;|,"  # the comma is last: it is also a decimal mark
SAMPLE_BYTES = 2**20
MAX_ARROW_COLUMNS = 20_000  # beyond this, Arrow's cost per column outweighs its speed per cell

_HINT = re.compile(rb'"?sep=(.)"?[,;\t]*\r?\n')
_FENCE = re.compile(rb"\s*```\w*\s*\n")
_ALIGNED = re.compile(rb"(?m)^ *[^#\s][^\n,;]*?[^\s,;]  +[^\s,;]")
_RULE = re.compile(rb"(?m)^ *-{3,}( +-+)+ *$")


def read_delimited(text: bytes, name: str, options: Options) -> Table:
    """`text` is UTF-8, and its lines end in a line feed."""
    text, separator = _unwrap(text)
    sample = _sample(text)
    separator = options.separator or separator or _find_separator(sample, name)
    if separator == " ":
        if (table := read_fixed_width(text, name, options)) is not None:
            return table
        text = re.sub(rb"(?m)^[ \t]+|[ \t]+$", b"", text).replace(b"\t", b" ")
        sample = _sample(text)
    numbered = list(_rows(sample, separator, name))
    header, above, start = find_header([row for _, row in numbered], name, options)
    skip = numbered[start - 1][0]
    table = _read_even(text, sample, skip, header, separator, name)
    if table is None:
        rows = _rows(text, separator, name, whole=True)
        table = table_from_rows(name, header, islice(rows, start, None), options)
    table.separator, table.above = separator, above
    return split_compound_key(table)


def _unwrap(text: bytes) -> tuple[bytes, str | None]:
    """Blank out a Markdown fence and Excel's "sep=" line, keeping the line numbers."""
    if fence := _FENCE.match(text[:100]):
        text = b"\n" * fence[0].count(b"\n") + text[fence.end() :].rstrip().removesuffix(b"```")
    if hint := _HINT.match(text[:100]):
        return b"\n" + text[hint.end() :], hint[1].decode()
    return text, None


def _sample(text: bytes) -> bytes:
    """The first lines: up to SAMPLE_ROWS of them, but only a few if they are very long."""
    lines: list[bytes] = []
    size = 0
    for line in islice(io.BytesIO(text), SAMPLE_ROWS):
        lines.append(line)
        size += len(line)
        if size > SAMPLE_BYTES and len(lines) >= 5:
            break
    return b"".join(lines)


def _rows(
    text: bytes, separator: str, name: str, whole: bool = False
) -> Iterator[tuple[int, list[str]]]:
    """Rows, with the line on which each ends."""
    stream = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            runs_on = whole and reader.line_num > line + 1
            if runs_on and any(_swallows_rows(cell, separator) for cell in row):
                raise csv.Error
            line = reader.line_num
            yield line, row
    except csv.Error:
        if whole:
            raise InputError(
                f"{name}, line {line + 1}: a quote is opened and not closed, or a cell is "
                f"far too long. Mend the line, or set {setting('separator')}."
            ) from None


def _swallows_rows(cell: str, separator: str) -> bool:
    return any(line.count(separator) and re.search(r"\d", line) for line in cell.split("\n")[1:])


def _find_separator(sample: bytes, name: str) -> str:
    """The separator that gives the most rows one width."""

    def agreement(separator: str) -> int:
        if separator.encode() not in sample:
            return 0
        widths = Counter(len(row) for _, row in _rows(sample, separator, name) if len(row) > 1)
        return max(widths.values(), default=0)

    lines = sample.count(b"\n")
    present = [mark for mark in SEPARATORS if mark.encode() in sample]
    if len(present) == 1 and b" " not in sample:
        return present[0]
    scores = {separator: agreement(separator) for separator in SEPARATORS}
    best = max(scores.values())
    aligned = best < lines / 2 and (
        _RULE.search(sample) or len(_ALIGNED.findall(sample)) > lines / 2
    )
    if aligned or (best < lines / 4 and agreement(" ") > 2 * best):
        return " "
    return next(mark for mark in SEPARATORS if scores[mark] >= 0.8 * best) if best else ","


def _read_even(
    text: bytes, sample: bytes, skip: int, header: list[str], separator: str, name: str
) -> Table | None:
    """Arrow's fast reader; None if the file needs the forgiving one."""
    padded_quotes = f'{separator} "'.encode() in sample
    if separator == " " or padded_quotes or len(header) > MAX_ARROW_COLUMNS:
        return None
    start = sum(map(len, islice(io.BytesIO(sample), skip)))
    keys = [str(column) for column in range(len(header))]
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(text).slice(start)),
            pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=2**26),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, TEXT), check_utf8=False),
        )
    except (pa.ArrowInvalid, ValueError):
        return None
    if cells.num_rows != text.count(b"\n", start) + (not text.endswith(b"\n")):
        return None  # a quoted cell runs over several lines
    lines = skip + 1 + np.arange(cells.num_rows)
    return Table(name, header, cells.columns, lines)

"""Excel workbooks to a table for each sheet."""

import datetime
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from tvlds.errors import InputError
from tvlds.reading import limits
from tvlds.reading.cells import NotInTable, Table
from tvlds.reading.formats.extras import require
from tvlds.reading.formats.header import SAMPLE_ROWS, find_header, table_from_rows
from tvlds.reading.options import Options
from tvlds.reading.wording import listing, quote, setting

DAMAGED = (KeyError, ValueError, TypeError, OSError, SyntaxError, EOFError)

Rows = list[tuple[int, list[str]]]


def read_workbook(raw: bytes, name: str, options: Options) -> list[Table]:
    """One table for each visible sheet that holds any cell."""
    import openpyxl

    sheets = {}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles that openpyxl drops
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
            for title in _chosen(visible, name, options):
                book[title].reset_dimensions()  # the stored ones are often wrong
                sheets[title] = _rows(book[title].iter_rows(values_only=True), name)
    except InputError:
        raise
    except (*DAMAGED, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{name} is a damaged workbook ({error}). Save it again.") from None
    return _tables(sheets, name, options)


def read_xls(raw: bytes, name: str, options: Options) -> list[Table]:
    xlrd = require("xlrd", "xls", f"{name} is an Excel 97-2003 workbook")

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value % 1 == 0:
            return int(cell.value)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    try:
        book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO())
    except Exception:  # xlrd raises any kind for a damaged file
        raise InputError(
            f"{name} is a damaged Excel 97-2003 workbook, or has a password. Save it as .xlsx."
        ) from None
    visible = {sheet.name: sheet.visibility == 0 for sheet in book.sheets()}
    sheets = {
        title: _rows(
            ([value(c) for c in row] for row in book.sheet_by_name(title).get_rows()), name
        )
        for title in _chosen(visible, name, options)
    }
    return _tables(sheets, name, options)


def _chosen(visible: dict[str, bool], name: str, options: Options) -> list[str]:
    if options.sheet is None:
        return [title for title in visible if visible[title]]
    if chosen := [title for title in visible if title.casefold() == str(options.sheet).casefold()]:
        return chosen
    raise NotInTable(
        f"{name} has no sheet {quote(options.sheet)}. Its sheets are {listing(list(visible))}. "
        f"Correct {setting('sheet')}."
    )


def _rows(cells: Iterable[Sequence[Any]], name: str) -> Rows:
    rows, size = [], 0
    for number, values in enumerate(cells, 1):
        row = [_spell(value) for value in values]
        while row and not row[-1]:
            row.pop()
        size += len(values)
        limits.check_size(f"{name}, unpacked,", 64 * size, limits.MAX_UNPACKED_BYTES)
        if row:
            rows.append((number, row))
    return rows


def _tables(sheets: dict[str, Rows], name: str, options: Options) -> list[Table]:
    sheets = {
        title: rows for title, rows in sheets.items() if any("".join(r).strip() for _, r in rows)
    }
    if not sheets:
        raise InputError(f"{name} is empty. Export it again.")
    return [
        _table(rows, name if len(sheets) == 1 else f"{name}/{title}", title, options)
        for title, rows in sheets.items()
    ]


def _table(rows: Rows, name: str, title: str, options: Options) -> Table:
    width = max(len(row) for _, row in rows)
    limits.check_size(f"{name}, unpacked,", 16 * width * len(rows), limits.MAX_UNPACKED_BYTES)
    margin = min(next(i for i, cell in enumerate(row) if cell) for _, row in rows)
    rows = [(number, (row + [""] * (width - len(row)))[margin:]) for number, row in rows]
    header, above, start = find_header([row for _, row in rows[:SAMPLE_ROWS]], name, options)
    table = table_from_rows(name, header, islice(rows, start, None), options)
    table.line_word, table.above, table.sheet = "row", above, title
    return table


def _spell(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.microsecond > 990_000:
        # Spreadsheets keep times as fractions of a day, which can fall short of the second.
        value += datetime.timedelta(microseconds=10**6 - value.microsecond)
    return "" if value is None else str(value)

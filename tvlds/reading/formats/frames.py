"""DataFrames, Parquet files and Excel workbooks to tables."""

import datetime
import io
import warnings
import zipfile
import zlib
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading import limits
from tvlds.reading.cells import TEXT, NotInTable, Table
from tvlds.reading.formats.header import LEVELS, SAMPLE_ROWS, find_header, table_from_rows
from tvlds.reading.options import Options
from tvlds.reading.wording import listing, quote, setting

DAMAGED_WORKBOOK = (KeyError, ValueError, TypeError, OSError, SyntaxError, EOFError)


def read_frame(frame: pd.DataFrame, name: str) -> Table:
    """The index counts as columns, unless it only numbers the rows."""
    index = frame.index
    numbering = index.names == [None] and pd.api.types.is_integer_dtype(index.dtype)
    levels = range(0 if numbering else index.nlevels)
    header = [_label(index.names[level]) for level in levels] + list(map(_label, frame.columns))
    columns = [_cells(index.get_level_values(level)) for level in levels]
    if set(frame.dtypes) == {np.dtype(np.float64)}:
        columns += [pa.array(values) for values in np.ascontiguousarray(frame.to_numpy().T)]
    else:
        columns += [_cells(values) for _, values in frame.items()]
    return Table(name, header, columns, np.arange(len(frame)), "row")


def read_parquet(raw: bytes, name: str) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(raw))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        stored = sum(group.total_byte_size for group in groups)
        cells = file.metadata.num_rows * file.metadata.num_columns
        limits.check_size(f"{name}, unpacked,", max(stored, 8 * cells), limits.MAX_UNPACKED_BYTES)
        frame = file.read(use_threads=False).to_pandas(use_threads=False, date_as_object=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Export it again.") from None
    return read_frame(frame, name)


def read_workbook(raw: bytes, name: str, options: Options) -> list[Table]:
    """One table for each visible sheet that holds any cell."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles that openpyxl drops
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = {
                sheet.title: _sheet_rows(sheet, name)
                for sheet in _chosen_sheets(book.worksheets, name, options)
            }
    except InputError:
        raise
    except (*DAMAGED_WORKBOOK, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{name} is a damaged workbook ({error}). Save it again.") from None
    sheets = {title: rows for title, rows in sheets.items() if rows}
    if not sheets:
        raise InputError(f"{name} is empty. Export it again.")
    return [
        _sheet_table(rows, name if len(sheets) == 1 else f"{name}/{title}", options)
        for title, rows in sheets.items()
    ]


def _chosen_sheets(sheets: list[Any], name: str, options: Options) -> list[Any]:
    titles = [sheet.title for sheet in sheets]
    if options.sheet is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    chosen = [sheet for sheet in sheets if sheet.title.casefold() == str(options.sheet).casefold()]
    if not chosen:
        raise NotInTable(
            f"{name} has no sheet {quote(options.sheet)}. Its sheets are {listing(titles)}. "
            f"Correct {setting('sheet')}."
        )
    return chosen


def _sheet_rows(sheet: Any, name: str) -> list[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # the stored ones are often wrong, or cover the whole sheet
    rows, size = [], 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        row = [_spell(value) for value in values]
        while row and not row[-1]:
            row.pop()
        size += len(values)
        limits.check_size(f"{name}, unpacked,", 64 * size, limits.MAX_UNPACKED_BYTES)
        if row:
            rows.append((number, row))
    return rows


def _sheet_table(rows: list[tuple[int, list[str]]], name: str, options: Options) -> Table:
    width = max(len(row) for _, row in rows)
    limits.check_size(f"{name}, unpacked,", 16 * width * len(rows), limits.MAX_UNPACKED_BYTES)
    margin = min(next(i for i, cell in enumerate(row) if cell) for _, row in rows)
    rows = [(number, (row + [""] * (width - len(row)))[margin:]) for number, row in rows]
    header, start = find_header([row for _, row in rows[:SAMPLE_ROWS]], name, options)
    table = table_from_rows(name, header, islice(rows, start, None), options)
    table.line_word = "row"
    return table


def _spell(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.microsecond > 990_000:
        # Spreadsheets keep times as fractions of a day, which can fall short of the second.
        value += datetime.timedelta(microseconds=10**6 - value.microsecond)
    return "" if value is None else str(value)


def _label(name: Any) -> str:
    if isinstance(name, tuple):
        return LEVELS.join(filter(None, map(_label, name)))
    return "" if name is None else str(name).strip()


def _cells(values: Any) -> pa.Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    try:
        cells = pa.array(values, from_pandas=True)
        if not (pa.types.is_nested(cells.type) or pa.types.is_duration(cells.type)):
            cells.slice(0, 100).cast(TEXT)
            return cells
    except (pa.ArrowException, OverflowError):
        pass
    absent = np.asarray(pd.isna(values))
    return pa.array([str(value) for value in values], TEXT, mask=absent)

"""DataFrames, Arrow tables and their files to tables."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.reading import limits
from tvlds.reading.cells import TEXT, Table
from tvlds.reading.formats.header import LEVELS
from tvlds.reading.options import Options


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


def read_parquet(raw: bytes, name: str, options: Options) -> list[Table]:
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
    return [read_frame(frame, name)]


def read_feather(raw: bytes, name: str, options: Options) -> list[Table]:
    try:
        return [read_arrow(pa.ipc.open_file(pa.BufferReader(raw)).read_all(), name)]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Arrow file ({error}). Export it again.") from None


def read_arrow(source: Any, name: str) -> Table:
    """An Arrow table, a polars frame, or anything else that streams Arrow batches."""
    try:
        cells = pa.table(source.to_arrow() if hasattr(source, "to_arrow") else source)
        for index, field in enumerate(cells.schema):
            if pa.types.is_dictionary(field.type):  # older Arrow cannot convert polars' categories
                cells = cells.set_column(
                    index, field.name, cells[index].cast(field.type.value_type)
                )
        frame = cells.to_pandas(use_threads=False, date_as_object=False)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"{name} is not a table of columns ({error}).") from None
    return read_frame(frame, name)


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

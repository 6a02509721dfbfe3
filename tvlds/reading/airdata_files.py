"""AirData files exactly as the EPA publishes them, streamed without the columns that go unused."""

from __future__ import annotations

import glob
import os
import zipfile
import zlib
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from tvlds.reading import limits
from tvlds.reading.airdata_parameters import FILE_NAME
from tvlds.reading.airdata_rows import NUMBER_COLUMNS, TEXT_COLUMNS
from tvlds.reading.cells import Table

_TYPES = dict.fromkeys(TEXT_COLUMNS, pa.dictionary(pa.int32(), pa.large_string()))
_TYPES |= dict.fromkeys(NUMBER_COLUMNS, pa.float64())


def published_tables(
    path: object, archives: Collection[str] = (), years: Collection[int] = ()
) -> list[Table] | None:
    """The tables of a file, folder, pattern or list of `daily_*_YEAR` files.

    Args:
        archives, years: files whose names show other ones are skipped, unless that leaves none

    Returns:
        None if any file is of another kind, edited or damaged. The general reader then takes
        over, and names the line at fault.
    """
    named = {}
    for file in _files(path):
        if (match := FILE_NAME.fullmatch(file.name)) is None:
            return None
        named[file] = match["archive"], int(match["year"])
    files = list(named)
    files = [file for file in files if named[file][0] in archives] or files
    files = [file for file in files if named[file][1] in years] or files
    try:
        return [_read(file) for file in files] or None
    except (ValueError, KeyError, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        return None


def _files(path: object) -> list[Path]:
    if isinstance(path, list | tuple):
        return [file for item in path for file in _files(item) or [Path()]]
    if not isinstance(path, str | os.PathLike):
        return []
    place = os.path.expanduser(path)
    if os.path.isfile(place):
        return [Path(place)]
    pattern = os.path.join(glob.escape(place), "*") if os.path.isdir(place) else place
    return sorted(map(Path, filter(os.path.isfile, glob.glob(pattern, recursive=True))))


def _read(file: Path) -> Table:
    name, size = file.name, file.stat().st_size
    limits.check_size(name, size, limits.MAX_FILE_BYTES)
    with ExitStack() as stack:
        if file.suffix == ".zip":
            archive = stack.enter_context(zipfile.ZipFile(file))
            (member,) = archive.infolist()
            limits.check_unpacked(name, member.file_size, size)
            stream = stack.enter_context(archive.open(member))
        else:
            stream = stack.enter_context(file.open("rb"))
        cells = pyarrow.csv.read_csv(
            stream,
            pyarrow.csv.ReadOptions(use_threads=False),
            pyarrow.csv.ParseOptions(ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=_TYPES, include_columns=list(_TYPES)),
        )
    columns = [column.combine_chunks() for column in cells.columns]
    return Table(name, cells.column_names, columns, 2 + np.arange(cells.num_rows))

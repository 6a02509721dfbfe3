"""Paths, patterns, folders, archives and objects in memory to tables."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from copy import copy
from pathlib import Path
from typing import Any

from tvlds.errors import InputError
from tvlds.reading import limits
from tvlds.reading.cells import TABLE_SUFFIXES, NotInTable, Table, stem
from tvlds.reading.formats.arrays import read_npz
from tvlds.reading.formats.choice import read_file, read_object
from tvlds.reading.formats.workbook import read_workbook
from tvlds.reading.options import Options
from tvlds.reading.selection import select_rows, without_total
from tvlds.reading.wording import count, listing, setting

COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
DAMAGED = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)


def load_tables(source: Any, keyword: str, options: Options) -> list[Table]:
    """Every table of `source`, the value of the argument `keyword`."""
    if keyword == "path":
        return select_rows(_load(source, keyword, options), options)
    try:
        return _load(source, keyword, options)
    except NotInTable:  # `sheet` and `where` were meant for the series
        plain = copy(options)
        plain.sheet, plain.where = None, []
        return _load(source, keyword, plain)


def _load(source: Any, keyword: str, options: Options) -> list[Table]:
    if isinstance(source, str | os.PathLike):
        paths = _expand(Path(source).expanduser(), keyword, options)
        if len(paths) > 1:
            root = Path(os.path.commonpath(paths))
            files = ((str(path.relative_to(root)), read_bytes(path)) for path in paths)
            return _several(files, options)
        return _parse(read_bytes(paths[0]), paths[0].name, options)
    name = f"the {type(source).__name__}" if keyword == "path" else keyword
    if (tables := read_object(source, name.replace("ndarray", "array"), options)) is not None:
        return tables
    if hasattr(source, "read"):
        raw = source.read()
        return _parse(raw.encode() if isinstance(raw, str) else raw, "the stream", options)
    if isinstance(source, Iterable) and not isinstance(source, bytes | dict):
        tables = [table for item in source for table in _load(item, keyword, options)]
        if tables:
            return tables
    raise InputError(
        f"{setting(keyword)} must be a file, a folder, a pattern, a DataFrame, an array or a list "
        f"of them, not {source!r:.60}."
    )


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """The content of a file, unpacked if it is gzip, bzip2 or xz."""
    limit = limit or limits.MAX_FILE_BYTES
    try:
        limits.check_size(path.name, path.stat().st_size, limit)
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    raw = _decompress(raw, path.name)
    limits.check_size(path.name, len(raw), limit)
    return raw


def _expand(path: Path, keyword: str, options: Options) -> list[Path]:
    if "://" in str(path) or str(path).startswith(("http:", "https:")):
        raise InputError(f"{keyword} is an address. Download the file and give its path.")
    if os.path.isdir(path):
        names = [str(item) for item in sorted(path.iterdir()) if item.is_file()]
        return [Path(name) for name in _table_names(names, str(path), options)]
    if os.path.exists(path):
        return [path]
    found = sorted(filter(os.path.isfile, glob.glob(str(path), recursive=True)))
    if not found:
        raise InputError(f"There is no file {path}. Correct {setting(keyword)}.")
    _check_count(found, str(path))
    return [Path(name) for name in found]


def _table_names(names: list[str], place: str, options: Options) -> list[str]:
    """The members of a folder or an archive that may be tables."""
    names = [name for name in names if not Path(name).name.startswith((".", "~$"))]
    tables = [name for name in names if name.lower().endswith(TABLE_SUFFIXES)]
    if not tables and len(names) == 1:
        return names
    if not tables:
        raise InputError(f"{place} holds no table, such as a CSV, Parquet or Excel file.")
    if others := [Path(name).name for name in sorted(set(names) - set(tables))]:
        options.note(f"Left out, as not tables: {listing(others)}.")
    _check_count(tables, place)
    return tables


def _check_count(names: list[str], place: str) -> None:
    if len(names) > limits.MAX_FILES:
        raise InputError(
            f"{place} has {count(len(names), 'file')}, over the limit of {limits.MAX_FILES:,}. "
            "Join them into fewer."
        )


def is_description(name: str) -> bool:
    """Whether a file or a sheet is named as one that only describes the data beside it."""
    return bool(re.search(r"(?i)metadat|footnotes|legend|^notes?$", stem(name)))


def _several(files: Iterator[tuple[str, bytes]], options: Options, zipped: bool = False) -> list:
    tables = []
    for name, raw in files:
        if not raw.strip() or stem(name).lower() in ("readme", "license", "licence"):
            options.note(f"Left out {name}: it holds no data.")
            continue
        try:
            tables += _parse(raw, name, options, zipped)
        except InputError:
            if not is_description(name):
                raise
            options.note(f"Left out {name}: it holds no data.")
    if not tables:
        raise InputError("All the files are empty. Export them again.")
    return tables


def _parse(raw: bytes, name: str, options: Options, zipped: bool = False) -> list[Table]:
    if not raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return [without_total(table, options) for table in read_file(raw, name, options)]
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        # zipfile stops at the size that a member declares, so the declared sizes can be trusted.
        limits.check_unpacked(name, sum(item.file_size for item in archive.infolist()), len(raw))
        members = sorted(item.filename for item in archive.infolist() if not item.is_dir())
        if "xl/workbook.xml" in members:
            return [without_total(table, options) for table in read_workbook(raw, name, options)]
        if members and all(member.endswith(".npy") for member in members):
            return read_npz(archive, name, options)
        if "mimetype" in members:
            raise InputError(f"{name} is an OpenDocument file. Save it as .xlsx or CSV.")
        if zipped:
            raise InputError(f"{name} is an archive inside an archive. Unpack the outer one.")
        files = (
            (f"{name}/{member}", _member(archive, member))
            for member in _table_names(members, name, options)
        )
        return _several(files, options, zipped=True)
    except DAMAGED as error:
        raise InputError(_cannot_unpack(name, error)) from None


def _member(archive: zipfile.ZipFile, member: str) -> bytes:
    raw = archive.read(member)
    if raw.startswith(tuple(COMPRESSED)):
        raise InputError(f"{member} is an archive inside an archive. Unpack the outer one.")
    return raw


def _decompress(raw: bytes, name: str) -> bytes:
    module = next((module for mark, module in COMPRESSED.items() if raw.startswith(mark)), None)
    if module is None:
        return raw
    unpacked = io.BytesIO()
    try:
        with module.open(io.BytesIO(raw)) as stream:
            while chunk := stream.read(2**24):
                unpacked.write(chunk)
                limits.check_unpacked(name, unpacked.tell(), len(raw))
    except DAMAGED as error:
        raise InputError(_cannot_unpack(name, error)) from None
    return unpacked.getvalue()


def _cannot_unpack(name: str, error: Exception) -> str:
    return (
        f"{name} cannot be unpacked: it is cut short, damaged or encrypted ({error}). "
        "Download it again, or unpack it yourself."
    )

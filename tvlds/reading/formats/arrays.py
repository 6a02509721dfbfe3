"""Arrays of numbers: in memory, or in NumPy's .npy and .npz files, which never run code."""

import io
import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from tokenize import TokenError
from typing import Any

import numpy as np
import pyarrow as pa

from tvlds.errors import InputError
from tvlds.graph.edges import as_array
from tvlds.reading import limits
from tvlds.reading.cells import Grid, NotInTable, Table
from tvlds.reading.options import Options
from tvlds.reading.wording import listing, quote, setting

USUAL_KEYS = ("data", "x", "values", "series")
DAMAGED = (ValueError, TypeError, EOFError, KeyError, SyntaxError, TokenError)


def as_grid(values: Any, name: str) -> Grid:
    """An array whose axes have no labels. A sparse matrix stays sparse."""
    array = values if hasattr(values, "toarray") else as_array(values)
    if array.dtype.kind not in "biuf" or not 1 <= array.ndim <= 3 or 0 in array.shape:
        raise InputError(
            f"{name} must hold numbers along two or three axes, not {array.dtype} of shape "
            f"{list(array.shape)}."
        )
    if isinstance(values, np.ma.MaskedArray):
        array = np.ma.filled(values.astype(np.float64), np.nan)
    return Grid(name, [], [], np.arange(array.shape[0]), "row", values=array)


def read_npy(raw: bytes, name: str, options: Options) -> list[Table]:
    return [as_grid(_load(raw, name), name)]


def read_npz(archive: zipfile.ZipFile, name: str, options: Options) -> list[Table]:
    """The array of series, and PyG's `edge_index` if it is there; or SciPy's sparse matrix."""
    members = {member.removesuffix(".npy"): member for member in archive.namelist()}

    def load(key: str) -> np.ndarray:
        return _load(archive.read(members[key]), f"{name}/{key}")

    if {"format", "shape", "data"} <= set(members):
        return [as_grid(_sparse(archive, name), name)]
    shapes = {key: _shape(archive.open(member)) for key, member in members.items()}
    return choose_array(shapes, load, name, options)


def choose_array(
    shapes: Mapping[str, tuple[int, ...]],
    load: Callable[[str], np.ndarray],
    name: str,
    options: Options,
) -> list[Table]:
    """The array that `sheet` names, the only one with several axes, or one of a usual name."""
    linked = len(shapes) > 1 and shapes.get("edge_index", (0,))[0] == 2
    keys = [key for key, shape in shapes.items() if len(shape) > 1 and key != "edge_index"]
    key = choose_key(keys or list(shapes), name, options)
    if unused := [each for each in shapes if each != key and not (linked and each == "edge_index")]:
        options.note(f"{name}: read the array {quote(key)}, and not {listing(unused)}.")
    tables: list[Table] = [as_grid(load(key), name)]
    if linked:
        ends = load("edge_index")
        columns = [pa.array(end) for end in ends]
        rows = np.arange(ends.shape[1])
        tables.append(Table(f"{name}/edge_index", ["source", "target"], columns, rows, "edge"))
    return tables


def choose_key(keys: list[str], name: str, options: Options) -> str:
    if not keys:
        raise InputError(f"{name} holds no array. Export it again.")
    if len(keys) == 1:
        return keys[0]
    if options.sheet is not None:
        if (asked := str(options.sheet).strip("/")) in keys:
            return asked
        raise NotInTable(
            f"{name} has no array {quote(asked)}, but {listing(keys)}. Correct {setting('sheet')}."
        )
    if len(usual := [key for key in keys if key.lower() in USUAL_KEYS]) == 1:
        return usual[0]
    raise InputError(
        f"{name} holds several arrays: {listing(keys)}. Choose one, as in "
        f"{setting('sheet', keys[0])}."
    )


def _shape(stream: Any) -> tuple[int, ...]:
    try:
        npy = np.lib.format
        first = npy.read_magic(stream) == (1, 0)
        return (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)[0]
    except DAMAGED:
        return ()


def _load(raw: bytes, name: str) -> np.ndarray:
    size = np.prod(_shape(io.BytesIO(raw)), dtype=np.float64)
    limits.check_size(f"{name}, unpacked,", int(8 * size), limits.MAX_UNPACKED_BYTES)
    return _guarded(partial(np.load, io.BytesIO(raw), allow_pickle=False), name)


def _sparse(archive: zipfile.ZipFile, name: str) -> Any:
    import scipy.sparse

    def load() -> Any:
        assert archive.fp is not None
        archive.fp.seek(0)
        matrix = scipy.sparse.load_npz(archive.fp)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return matrix

    return _guarded(load, name)


def _guarded(load: Callable[[], Any], name: str) -> Any:
    try:
        return load()
    except DAMAGED as error:
        if "pickle" in str(error):
            raise InputError(
                f"{name} holds Python objects, whose loading could run code. Save it as an "
                "array of numbers."
            ) from None
        raise InputError(f"{name} is a damaged NumPy file ({error}). Save it again.") from None

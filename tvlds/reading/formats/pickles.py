"""Pickled lists, text and NumPy arrays, loaded without importing or calling what they name."""

import io
import pickle
from typing import Any

import numpy as np

from tvlds.errors import InputError
from tvlds.reading.cells import Table
from tvlds.reading.formats.arrays import as_grid
from tvlds.reading.options import Options


class _Stored:
    """Stands in for every class and function of a pickle, and only keeps its arguments."""

    kind = ""
    state: Any = None

    def __new__(cls, *arguments: Any) -> "_Stored":
        self = super().__new__(cls)
        self.arguments = arguments
        return self

    arguments: tuple[Any, ...]

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return type("Stored", (_Stored,), {"kind": name})


def load_plain(raw: bytes, name: str) -> Any:
    """Plain values, lists, dicts and arrays. Any other object becomes None."""
    try:
        return _plain(_Unpickler(io.BytesIO(raw), encoding="latin1").load())
    except Exception as error:  # a damaged pickle raises any kind
        raise InputError(f"{name} holds a damaged pickle ({error}). Export it again.") from None


def is_pickle(raw: bytes, name: str) -> bool:
    return raw[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05") or name.endswith(
        (".pkl", ".pickle")
    )


def read_pickle(raw: bytes, name: str, options: Options) -> list[Table]:
    """An array, or the traffic benchmarks' [sensor ids, their numbers, adjacency matrix]."""
    content = load_plain(raw, name)
    if isinstance(content, np.ndarray):
        return [as_grid(content, name)]
    if isinstance(content, list) and len(content) == 3 and isinstance(content[2], np.ndarray):
        ids, grid = content[0], as_grid(content[2], name)
        if isinstance(ids, list | np.ndarray) and len(ids) == len(grid):
            grid.names = list(map(str, ids))
            return [grid]
    raise InputError(
        f"{name} is a pickle of Python objects, whose loading could run code. If you trust it, "
        "load it yourself and pass the result, or save it as Parquet or CSV."
    )


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if not isinstance(value, _Stored):
        return value
    if value.kind == "encode":  # bytes, in the older protocols
        return value.arguments[0].encode("latin1")
    if value.kind == "_frombuffer":
        cells, dtype, shape, order = value.arguments[:4]
        return _array(cells, dtype, shape, order)
    if value.kind == "_reconstruct":
        shape, dtype, by_column, cells = value.state[-4:]
        return _array(cells, dtype, shape, "F" if by_column else "C")
    if value.kind == "scalar":
        return _array(value.arguments[1], value.arguments[0], (), "C").item()
    return None


def _array(cells: Any, dtype: _Stored, shape: tuple[int, ...], order: Any) -> np.ndarray:
    cells = _plain(cells)
    if isinstance(cells, list):
        return np.fromiter(cells, dtype=object, count=len(cells)).reshape(shape)
    kind = np.dtype(str(dtype.state[1]) + str(dtype.arguments[0]))
    if kind.kind not in "biufSU":
        raise ValueError(f"arrays of {kind} are not read")
    raw = cells.encode("latin1") if isinstance(cells, str) else cells
    return np.frombuffer(raw, kind).reshape(shape, order=order)

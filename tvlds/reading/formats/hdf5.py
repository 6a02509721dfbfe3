"""HDF5 files: pandas' frames, NetCDF-4 and plain arrays.

pandas' own reader unpickles parts of the file, which can run code, so h5py reads the arrays.
"""

import io
from typing import Any

import numpy as np
import pandas as pd

from tvlds.errors import InputError
from tvlds.reading import limits
from tvlds.reading.cells import Table
from tvlds.reading.formats.arrays import choose_array, choose_key
from tvlds.reading.formats.extras import require
from tvlds.reading.formats.frames import read_frame
from tvlds.reading.formats.netcdf import read_netcdf
from tvlds.reading.formats.pickles import load_plain
from tvlds.reading.options import Options

DAMAGED = (OSError, KeyError, ValueError, TypeError, IndexError, AttributeError, RuntimeError)


def read_hdf5(raw: bytes, name: str, options: Options) -> list[Table]:
    h5py = require("h5py", "hdf5", f"{name} is an HDF5 or NetCDF-4 file")
    try:
        with h5py.File(io.BytesIO(raw)) as file:
            items: dict[str, Any] = {}
            file.visititems(items.__setitem__)  # follows no link, so none into other files
            arrays = {key: item for key, item in items.items() if isinstance(item, h5py.Dataset)}
            if any(array.external or array.is_virtual for array in arrays.values()):
                raise InputError(f"{name} keeps its values in other files. Save it as one.")
            if "_NCProperties" in file.attrs or any(a.is_scale for a in arrays.values()):
                return read_netcdf(raw, name, options)
            frames = [key for key, item in items.items() if "pandas_type" in item.attrs]
            if not (frames := [key for key in frames if "/meta/" not in key]):
                shapes = {key: array.shape or () for key, array in arrays.items()}
                return choose_array(shapes, lambda key: _values(arrays[key], name), name, options)
            key = choose_key(frames, name, options)
            parts = {each.removeprefix(f"{key}/"): array for each, array in arrays.items()}
            read = _appendable if "table" in parts else _fixed
            return [read_frame(read(items[key].attrs, parts, name), name)]
    except InputError:
        raise
    except DAMAGED as error:
        raise InputError(
            f"{name} is an HDF5 file that is damaged, or stored in a way that is not read here "
            f"({error}). If you trust it, pass pandas.read_hdf(...)."
        ) from None


def _fixed(attributes: Any, parts: dict[str, Any], name: str) -> pd.DataFrame:
    """pandas' default format: two axes, and a block of columns for each type."""

    def labels(key: str) -> pd.Index:
        if _text(attributes.get(f"{key}_variety")) == "multi":
            levels = range(int(attributes[f"{key}_nlevels"]))
            return pd.MultiIndex.from_arrays(
                [
                    level(f"{key}_level{i}").take(_values(parts[f"{key}_label{i}"], name))
                    for i in levels
                ]
            )
        return level(key)

    def level(key: str) -> pd.Index:
        about = parts[key].attrs
        cells = _typed(_values(parts[key], name), about.get("kind"), about.get("tz"))
        label = _text(about.get("name"))
        return pd.Index(cells, name=None if label in ("", "N.") or "\n" in label else label)

    if "values" in parts:
        return pd.DataFrame({"value": _values(parts["values"], name)}, labels("index"))
    columns = {}
    for block in range(int(attributes["nblocks"])):
        array = parts[f"block{block}_values"]
        cells = _values(array, name)
        if array.dtype.kind == "O":
            cells = load_plain(cells[0].tobytes(), name)
        cells = cells if array.attrs.get("transposed", True) else cells.T
        cells, about = cells.reshape(len(labels("axis1")), -1), array.attrs
        for label, column in zip(labels(f"block{block}_items"), cells.T, strict=True):
            columns[label] = _typed(column, about.get("value_type"), about.get("tz"))
    return pd.DataFrame({label: columns[label] for label in labels("axis0")}).set_axis(
        labels("axis1")
    )


def _appendable(attributes: Any, parts: dict[str, Any], name: str) -> pd.DataFrame:
    """pandas' format="table": one array of records, whose column names are pickled."""
    rows, about = _values(parts["table"], name), parts["table"].attrs
    info = load_plain(bytes(attributes["info"]), name)

    def zone(field: str) -> str | None:  # a pickled zone is not loaded; the instants are right
        return "UTC" if "tz" in info.get(field, {}) else None

    columns = {}
    for field in (rows.dtype.names or ())[1:]:
        cells: Any = rows[field].reshape(len(rows), -1)
        if _text(about.get(f"{field}_meta")) == "category":
            levels = _values(parts[f"meta/{field}/meta/table"], name)["values"]
            cells = np.where(cells < 0, None, _typed(levels, None, None)[cells])
        labels = load_plain(bytes(about[f"{field}_kind"]), name)
        for label, column in zip(labels, cells.T, strict=True):
            columns[str(label)] = _typed(column, about.get(f"{field}_dtype"), zone(field))
    index = pd.Index(_typed(rows["index"], about.get("index_kind"), zone("index")))
    return pd.DataFrame(columns).set_axis(index.rename(info.get("index", {}).get("index_name")))


def _values(array: Any, name: str) -> np.ndarray:
    limits.check_size(f"{name}, unpacked,", array.nbytes, limits.MAX_UNPACKED_BYTES)
    return np.asarray(array[()])


def _typed(cells: np.ndarray, kind: Any, zone: Any) -> Any:
    if cells.dtype.kind == "S":
        return np.char.decode(cells, "utf-8", "replace")
    if not (kind := _text(kind)).startswith("datetime64"):
        return cells
    unit = kind.partition("[")[2][:2].strip("],") or "ns"
    times = pd.DatetimeIndex(np.ascontiguousarray(cells).view(f"datetime64[{unit}]"))
    if (zone := _text(zone)) in ("", "N."):
        return times
    return times.tz_localize("UTC").tz_convert("UTC" if "\n" in zone else zone)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value or "")

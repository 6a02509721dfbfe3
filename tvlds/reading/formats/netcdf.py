"""NetCDF files and xarray objects: each station or grid cell is a node."""

import io
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from tvlds.errors import InputError
from tvlds.reading import limits
from tvlds.reading.cells import Grid, NotInTable, Table
from tvlds.reading.formats.extras import require
from tvlds.reading.formats.frames import read_frame
from tvlds.reading.options import Options
from tvlds.reading.roles import NAMES, TIME_ROLES, role_key
from tvlds.reading.wording import listing, quote, setting

VARIABLE_AXES = ("variable", "variables", "feature", "features", "channel", "component", "dim")


def read_netcdf(raw: bytes, name: str, options: Options) -> list[Table]:
    purpose = f"{name} is a NetCDF file"
    xarray = require("xarray", "netcdf", purpose)
    engine = "scipy" if raw.startswith(b"CDF") else "h5netcdf"
    require(engine, "netcdf", purpose)
    try:
        with xarray.open_dataset(io.BytesIO(raw), engine=engine, decode_timedelta=False) as dataset:
            return [read_xarray(dataset, name, options)]
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, IndexError, ImportError) as error:
        raise InputError(
            f"{name} is a NetCDF file that cannot be read here ({error}). Open it with xarray, and "
            "pass the dataset."
        ) from None


def read_xarray(source: Any, name: str, options: Options) -> Grid:
    """The variables that share the time and the other axes of the largest one."""
    if hasattr(source, "to_dataset"):
        source = source.to_dataset(name=source.name or "value")
    source = _select(source, name, options)
    time = _time_axis(source, name, options)
    arrays = _arrays(source, time, name, options)
    first = next(iter(arrays.values()))
    axes = [axis for axis in first.dims if axis != time]
    located = _coordinates(source, axes)
    placed = {axis for array in located.values() for axis in array.dims}
    if extra := [
        axis for axis in axes if located and axis not in placed and source.sizes[axis] > 1
    ]:
        level = f"{extra[0]}={_labels(source[extra[0]])[0]}"
        raise InputError(
            f"{name} has {source.sizes[extra[0]]} values of {extra[0]} at each place. Choose one, "
            f"as in {setting('where', [*options.where, level])}."
        )
    limits.check_size(f"{name}, unpacked,", 8 * first.size * len(arrays), limits.MAX_UNPACKED_BYTES)
    steps = source.sizes[time]
    stacked = [
        array.transpose(time, *axes).to_numpy().reshape(steps, -1) for array in arrays.values()
    ]
    values = np.stack(stacked, axis=-1)
    names = np.array(_node_names(source, axes) or [name])
    kept = ~np.isnan(values).all(axis=(0, 2)) | (len(axes) < 2)  # such as land in a grid of the sea
    times = source[time].to_numpy()
    times = read_frame(
        pd.DataFrame({"time": times.astype(str) if times.dtype == object else times}), name
    )
    grid = Grid(name, times.header, times.columns, times.lines, "step", values=values[:, kept])
    grid.names, grid.variables = names[kept].tolist(), list(arrays)
    if located:
        template = first.isel({time: 0}, drop=True)
        columns = {
            role: array.broadcast_like(template).transpose(*axes).to_numpy().ravel()[kept]
            for role, array in located.items()
        }
        grid.places = read_frame(pd.DataFrame(columns), name)
    return grid


def _select(source: Any, name: str, options: Options) -> Any:
    for axis, wanted in options.conditions().items():
        if axis not in source.dims:
            raise NotInTable(f"{name} has no axis {quote(axis)}. Correct {setting('where')}.")
        labels = _labels(source[axis])
        if not (found := np.flatnonzero(np.isin(labels, wanted))).size:
            raise InputError(
                f"{name}: {axis} is one of {listing(labels)}. Correct {setting('where')}."
            )
        source = source.isel({axis: found[0] if len(found) == 1 else found})
    return source


def _time_axis(source: Any, name: str, options: Options) -> str:
    axes = list(source.dims)
    usual = [word for role in TIME_ROLES for word in NAMES[role]]
    found = [axis for axis in axes if source[axis].dtype.kind == "M"]
    found += [axis for axis in axes if role_key(str(axis)) in usual]
    if found := [axis for axis in axes if axis in options.time_column] or found:
        return found[0]
    raise InputError(
        f"{name} has no axis of times among {listing(axes)}. Name it with {setting('time_column')}."
    )


def _arrays(source: Any, time: str, name: str, options: Options) -> dict[str, Any]:
    bounds = {str(each.attrs.get("bounds")) for each in source.variables.values()}
    arrays = {}
    for key, array in source.data_vars.items():
        if time in array.dims and array.dtype.kind in "biuf" and key not in bounds:
            axis = next((axis for axis in array.dims if axis in VARIABLE_AXES), None)
            if axis is None:
                arrays[str(key)] = array
            else:
                labels = enumerate(_labels(array[axis]))
                arrays |= {label: array.isel({axis: index}, drop=True) for index, label in labels}
    if not arrays:
        raise InputError(f"{name} has no variable of numbers along {time}.")
    asked = {key: arrays[key] for key in options.variables if key in arrays}
    largest = max((asked or arrays).values(), key=lambda array: array.size)
    alike = {key: array for key, array in arrays.items() if set(array.dims) == set(largest.dims)}
    if asked and len(asked) == len(options.variables):
        return {key: alike[key] for key in [*asked, *options.inputs] if key in alike}
    if others := [key for key in arrays if key not in alike]:
        options.caution(f"Variables left out, as their axes differ: {listing(others)}.")
    return alike


def _coordinates(source: Any, axes: list[str]) -> dict[str, Any]:
    fixed = {
        role_key(str(key)): source[key]
        for key, array in source.variables.items()
        if set(array.dims) <= set(axes)
    }
    found = {
        role: fixed[word]
        for role in ("longitude", "latitude", "x", "y", "label")
        for word in reversed(NAMES[role])
        if word in fixed
    }
    return found if {"longitude", "latitude"} <= set(found) or {"x", "y"} <= set(found) else {}


def _node_names(source: Any, axes: list[str]) -> list[str]:
    for array in source.variables.values():
        if array.attrs.get("cf_role") == "timeseries_id" and list(array.dims) == axes:
            return _labels(array)
    named = [axis for axis in axes if source.sizes[axis] > 1] or axes
    return ["_".join(cell) for cell in product(*(_labels(source[axis]) for axis in named)) if cell]


def _labels(array: Any) -> list[str]:
    cells = array.to_numpy()
    if cells.dtype.kind == "f":
        return [np.format_float_positional(cell, trim="-") for cell in cells]
    return [(cell.decode() if isinstance(cell, bytes) else str(cell)).strip() for cell in cells]

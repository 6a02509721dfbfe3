"""Turn what a user gives a forecaster into a `Data` with names and times."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from torch import Tensor

from tvlds.arguments import as_series
from tvlds.errors import InputError, warn
from tvlds.forecasting.observations import Network, Observations
from tvlds.graph.edges import as_array

if TYPE_CHECKING:
    import os

    import pandas as pd
    from torch_geometric.data import Data

    from tvlds.aliases import Array

# What `read_table` returns or reads, or a series [nodes, time, dim] without labels.
Source: TypeAlias = "Data | Array | pd.DataFrame | str | os.PathLike[str] | Sequence[object]"
LABELS = "node_ids", "times", "variables"

# The readers are imported inside the functions, since PyG takes seconds to import.


def read_training(data: Source, inputs: str | Sequence[str] | None, **options: Any) -> Data:
    """Label a series, and read anything else."""
    names = [inputs] if isinstance(inputs, str) or not isinstance(inputs, Iterable) else inputs
    is_table = getattr(inputs, "ndim", 1) > 1
    if inputs is not None and (is_table or not all(isinstance(name, str) for name in names)):
        raise InputError("inputs must name columns of the data, as in inputs='promo'.")
    if _is_labelled(data) or _is_bare(data):
        _refuse_options(options)
        return labelled(data)
    from tvlds.reading.table import read_table

    _check_keywords(options)
    return read_table(data, inputs=inputs, **options)


def labelled(data: Data | Array) -> Data:
    """`data` itself if it has names and times; otherwise a `Data` with numbered ones."""
    if _is_labelled(data):
        return _checked(data)
    if not _is_bare(data):
        raise InputError(
            f"The data is a {type(data).__name__}, but a series is needed: what tvlds.read_table "
            "returns, or an array [nodes, time, dim]."
        )
    from tvlds.reading.network import network_data

    kept = *LABELS, "edge_index", "edge_weight", "pos", "spherical"
    fields = {key: value for key in kept if (value := getattr(data, key, None)) is not None}
    return _checked(network_data(_series(data), **fields))


def read_fresh(data: Source, network: Network, history: Observations, **options: Any) -> Data:
    """Pass a `Data` through; read anything else as the training data was, without a graph."""
    if _is_labelled(data) or _is_bare(data):
        _refuse_options(options)
        return _checked(data) if _is_labelled(data) else _from_the_start(data, network, history)
    if isinstance(data, int):
        raise InputError(f"The first argument is the data. For a horizon, give steps={data}.")
    from tvlds.reading.cells import NotInTable
    from tvlds.reading.fresh import read_like

    _check_keywords(options)
    reading = {k: v for k, v in (network.reading or {}).items() if k not in ("inputs", "variables")}
    chosen = (network.reading or {}).get("variables") or network.variables
    if chosen := [name for name in chosen if name not in network.inputs]:
        reading["variables"] = chosen
    if network.inputs:
        with suppress(InputError):  # The inputs may come in a table of their own.
            with_inputs = reading | {"inputs": list(network.inputs)}
            return read_like(data, with_inputs, network.timeline, **options)
    try:
        return read_like(data, reading, network.timeline, **options)
    except NotInTable:  # Read what is there, so that the error can say what the model needs.
        reading.pop("variables", None)
        return read_like(data, reading, network.timeline, **options)


def read_and_warn(data: Source, network: Network, history: Observations, **options: Any) -> Data:
    """`read_fresh` for a caller who never sees the result, and so not its notes either."""
    read = read_fresh(data, network, history, **options)
    for caution in () if read is data else getattr(read, "cautions", ()):
        warn(caution)
    return read


def _from_the_start(data: Data | Array, network: Network, history: Observations) -> Data:
    """Label a bare series, which must repeat the history, since nothing else shows its times."""
    from tvlds.reading.network import network_data

    x, dim = as_array(_series(data)), len(network.variables)
    if x.shape[::2] != (len(network.node_ids), dim):
        raise InputError(
            f"The series has shape {list(x.shape)}, but without names it must be "
            f"[{len(network.node_ids)}, time, {dim}], in the order of node_ids and variables."
        )
    given = x[:, history.start : history.stop]
    known = history.x[:, : given.shape[1]]
    both = ~np.isnan(given + known)
    if not both.any() or not np.allclose(given[both], known[both], rtol=1e-5, atol=0):
        raise InputError(
            "A series without times must be the training series from its first step on, perhaps "
            "continued, but this one differs from it. Give a DataFrame or a Data with times, or "
            "call forecaster(x, steps, start=...) for the means after any stretch."
        )
    times = network.timeline.times(0, x.shape[1])
    return network_data(x, node_ids=network.node_ids, times=times, variables=network.variables)


def _is_labelled(data: object) -> bool:
    return all(getattr(data, name, None) is not None for name in ("x", *LABELS))


def _is_bare(data: object) -> bool:
    """Whether it is a tensor, a 3-D array or a PyG `Data`. A matrix is a table for the reader."""
    if isinstance(data, np.ndarray):
        return data.ndim != 2
    return isinstance(data, Tensor) or hasattr(type(data), "edge_index")


def _series(data: Data | Array) -> Tensor:
    x = data if isinstance(data, Tensor | np.ndarray) else data.x
    if x is None:
        raise InputError("data.x must hold the series, [nodes, time, dim].")
    if (series := as_series(x, "data")).ndim > 3:
        raise InputError(
            f"data has shape {list(series.shape)}, but a forecaster takes one trajectory, "
            "[nodes, time, dim]. For several, use tvlds.fit or tvlds.tune."
        )
    return series


def _checked(data: Any) -> Data:
    shape = [len(getattr(data, name)) for name in LABELS]
    if list(data.x.shape) != shape or 0 in shape:
        raise InputError(
            f"data.x has shape {list(data.x.shape)}, but there are {shape[0]} node_ids, {shape[1]} "
            f"times and {shape[2]} variables. They must agree, and none may be empty."
        )
    return data


def _refuse_options(options: dict[str, Any]) -> None:
    _check_keywords(options)
    if options:
        raise InputError(
            f"{', '.join(options)} would tell how to read data, but this data is read already. "
            "Give the file or the DataFrame itself."
        )


def _check_keywords(options: dict[str, Any]) -> None:
    if not options:
        return
    from inspect import signature

    from tvlds.reading.table import read_table

    if unknown := [key for key in options if key not in list(signature(read_table).parameters)[1:]]:
        raise InputError(f"{unknown[0]} is no argument of this method, nor one of read_table.")

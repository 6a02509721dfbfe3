"""Arrays as tables under the user's own names, dates and units."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tvlds.forecasting.observations import Network


def long_table(axes: Mapping[str, Sequence[Any] | pd.Index], **values: np.ndarray) -> pd.DataFrame:
    """One row per combination of `axes`. Text is categorical, so a row costs a few bytes."""
    shape = [len(labels) for labels in axes.values()]
    columns: dict[str, Any] = {}
    for axis, (name, labels) in enumerate(axes.items()):
        codes = np.arange(shape[axis], dtype=np.int32).repeat(np.prod(shape[axis + 1 :], dtype=int))
        codes, index = np.tile(codes, np.prod(shape[:axis], dtype=int)), pd.Index(labels)
        is_text = index.dtype.kind == "O"
        columns[name] = pd.Categorical.from_codes(codes, index) if is_text else index.take(codes)
    return pd.DataFrame(columns | {name: each.ravel() for name, each in values.items()}, copy=False)


def band_columns(values: np.ndarray, suffixes: Iterable[str]) -> dict[str, np.ndarray]:
    """Name the first axis of `Bands.values`: the mean, then the two bounds of each level."""
    names = ["mean", *(bound + suffix for suffix in suffixes for bound in ("lower", "upper"))]
    return dict(zip(names, values, strict=True))


def forecast_table(
    network: Network, nodes: np.ndarray, origin: int, columns: dict[str, np.ndarray]
) -> pd.DataFrame:
    """One row per node, time and variable, from columns [nodes, steps, dim]."""
    axes = {
        "node": pd.Index(network.node_ids)[nodes],
        "time": network.timeline.times(origin, origin + columns["mean"].shape[1]),
        "variable": network.variables,
    }
    return long_table(axes, **columns)

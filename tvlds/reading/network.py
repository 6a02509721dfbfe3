"""The one shape in which every reader and the simulator hand over a network of series."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.graph.edges import as_array

if TYPE_CHECKING:
    import torch
    from torch_geometric.data import Data


def network_data(
    x: ArrayLike,
    edge_index: ArrayLike | Graph | None = None,
    *,
    edge_weight: ArrayLike | None = None,
    pos: ArrayLike | None = None,
    spherical: bool = False,
    node_ids: Iterable[Any] | None = None,
    times: Iterable[object] | None = None,
    variables: Iterable[Any] | None = None,
    notes: Iterable[str] = (),
    input_names: Iterable[str] = (),
    **extra: Any,
) -> Data:
    """Pack series and their graph into a PyG `Data`.

    Self-loops are dropped and each edge is listed in both directions, as PyG's layers expect.

    Args:
        x: [nodes, time, dim], NaN where missing.
        pos: [nodes, 2]; (longitude, latitude) in degrees if `spherical`.
        node_ids, times, variables: labels along the three axes; numbered if not given.
        notes: what was read and what was left out.
        input_names: the variables that are known ahead.
        extra: further attributes.
    """
    import torch  # late, so that tvlds-inspect starts without them
    from torch_geometric.data import Data

    from tvlds.reading.attributes import with_label_storage

    series = _float64(x)
    if series.ndim != 3:
        raise InputError(f"x must have shape [nodes, time, dim], not {list(series.shape)}.")
    nodes, steps, dim = series.shape
    data = Data(
        x=series,
        pos=None if pos is None else _float64(pos),
        spherical=spherical,
        node_ids=[str(name) for name in (range(nodes) if node_ids is None else node_ids)],
        times=pd.RangeIndex(steps) if times is None else _index(times),
        variables=[f"x{i}" for i in range(dim)] if variables is None else list(map(str, variables)),
        notes=list(notes),
        input_names=list(input_names),
        **extra,
    )
    for key, size in {"node_ids": nodes, "times": steps, "variables": dim, "pos": nodes}.items():
        if key in data and len(data[key]) != size:
            raise InputError(
                f"{key} has {len(data[key])} entries, but x of shape {list(series.shape)} "
                f"needs {size}."
            )
    if edge_index is not None:
        graph = Graph.from_edge_index(edge_index, nodes, edge_weight)
        data.edge_index = torch.from_numpy(np.hstack([graph.edges, graph.edges[::-1]]))
        if edge_weight is not None:
            data.edge_weight = torch.from_numpy(np.tile(graph.weight, 2))
    return with_label_storage(data)


def _float64(values: Any) -> torch.Tensor:
    import torch

    return torch.from_numpy(np.require(as_array(values), np.float64, ["C", "W"]))


def _index(times: Any) -> pd.Index:
    return times if isinstance(times, pd.Index) else pd.Index(times)

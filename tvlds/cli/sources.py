"""The `data` and `graph` config groups, turned into a network's series."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch_geometric.data import Data

from tvlds.errors import InputError
from tvlds.graph import knn_edges, topologies
from tvlds.reading.epa import read_epa
from tvlds.reading.table import read_table
from tvlds.reading.temporal_json import read_json
from tvlds.simulation import simulate

MAX_SIMULATED_VALUES = 1_000_000_000
MAX_COMPLETE_NODES = 5_000
_SET_HERE = {"graph", "neighbors", "topology", "num_nodes", "length", "seed"}


def load_data(settings: dict[str, Any]) -> Data:
    """Simulate or read what the settings describe."""
    options, graph = dict(settings["data"]), settings["graph"]
    kind = options.pop("kind")
    if kind == "simulated":
        return _simulated(options, settings)
    if graph["kind"] not in ("auto", "knn", "complete"):
        raise InputError(
            f"graph={graph['kind']} is for data=simulated. For a file, choose graph=auto, knn or "
            "complete, or give the edges in data.edges."
        )

    if kind == "json":
        data = read_json(**_accepted(options, read_json))
    else:
        if graph["kind"] != "auto" and (options.get("edges") or options.get("adjacency")):
            raise InputError(f"graph={graph['kind']} would ignore the edges given. Leave it out.")
        # With graph=auto, data without coordinates or edges is read without a graph.
        wanted = {"auto": None, "knn": True, "complete": False}[graph["kind"]]
        data = _read(kind, options, graph=wanted, neighbors=graph.get("k", 5))

    if graph["kind"] == "complete":
        _check_complete(len(data.x))
        _replace_edges(data, topologies.complete(len(data.x)))
    elif graph["kind"] == "knn":
        if data.pos is None:
            raise InputError("graph=knn needs coordinates, and the data has none. Leave it out.")
        _replace_edges(data, knn_edges(data.pos, graph["k"], data.spherical))
    return data


def _read(kind: str, options: dict[str, Any], **graph: Any) -> Data:
    if kind == "airdata":
        from tvlds.reading import airdata

        return airdata.load_airdata(**options, **graph)  # it checks its own keys
    return (read_epa if kind == "epa" else read_table)(**_accepted(options, read_table), **graph)


def _simulated(options: dict[str, Any], settings: dict[str, Any]) -> Data:
    graph = dict(settings["graph"])
    topology = graph.pop("kind")
    nodes, steps = options.pop("nodes"), options.pop("steps")
    if steps is None:
        split = settings["split"]
        sizes = [split["train"], split["val"], split["test"], split["buffer"], split["buffer"]]
        if not all(isinstance(size, int) for size in sizes):
            raise InputError("Give data.steps, or every size in split as a number of steps.")
        steps = sum(sizes) + (settings["model"].get("lags") or 1)
    if nodes * steps * options["dim"] > MAX_SIMULATED_VALUES:
        raise InputError(
            f"{nodes:,} nodes × {steps:,} steps × {options['dim']} variables is more than the "
            f"{MAX_SIMULATED_VALUES:,} values that a simulation may hold. Lower data.nodes or "
            "the sizes in split."
        )
    if topology == "complete":
        _check_complete(nodes)
    topology = "grid" if topology == "auto" else topology
    return simulate(
        topology, nodes, steps, **_accepted(options | graph, simulate), seed=settings["seed"]
    )


def _accepted(options: dict[str, Any], source: Callable[..., Data]) -> dict[str, Any]:
    """Refuse a key that was added with a plus and that `source` does not take from the config."""
    known = set(inspect.signature(source).parameters) - _SET_HERE
    if unknown := sorted(set(options) - known):
        raise InputError(f"This choice of data and graph has no setting {unknown[0]}.")
    return options


def _check_complete(nodes: int) -> None:
    if nodes > MAX_COMPLETE_NODES:
        raise InputError(
            f"graph=complete takes at most {MAX_COMPLETE_NODES:,} nodes, and there are {nodes:,}. "
            "Choose a sparse graph."
        )


def _replace_edges(data: Data, edges: np.ndarray) -> None:
    data.edge_index = torch.from_numpy(np.hstack([edges, edges[::-1]]))
    data.edge_weight = None

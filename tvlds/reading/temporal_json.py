"""The JSON layouts of PyTorch Geometric Temporal's data sets on a fixed graph."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from tvlds.design.timeline import Timeline
from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.reading import limits
from tvlds.reading.assemble import summary
from tvlds.reading.cells import TEXT
from tvlds.reading.formats.encoding import to_utf8
from tvlds.reading.network import network_data
from tvlds.reading.options import Options
from tvlds.reading.quality import report_series
from tvlds.reading.sources import read_bytes
from tvlds.reading.times.steps import Moment, Step, regular_times
from tvlds.reading.wording import count, listing, setting

if TYPE_CHECKING:
    from torch_geometric.data import Data

SERIES_KEYS = ("FX", "X", "block")


def read_json(path: str | os.PathLike, *, start: Moment = None, step: Step = None) -> Data:
    """Read `edges`, maybe `weights` and `node_ids`, and the series.

    The series are [time, nodes] or [time, nodes, dim] under "FX", "X" or "block"; or each step's
    "y" under "0", "1", … up to "time_periods"; or each node's "y" in "nodes", with "links".

    Args:
        start, step: the first date and the step, such as "2005-01-03" and "7D". The files have
            no dates, so without these the times are 0, 1, 2, …
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{setting('path')} must be one JSON file, not {path!r:.60}.")
    options, file = Options(), Path(path).expanduser()
    content = _load(file, options)
    try:
        if "nodes" in content and "links" in content:
            content = _from_node_links(content)
        x = _series(content)
        names = _names(content.get("node_ids"), len(x))
        graph = _graph(content, len(x), options)
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    times = regular_times(start, step, x.shape[1])
    variables = ["value"] if x.shape[2] == 1 else [f"x{i}" for i in range(x.shape[2])]
    report_series(x, pa.array(names, TEXT), variables, options)
    return network_data(
        x,
        graph.edges,
        edge_weight=None if content.get("weights") is None else graph.weight,
        node_ids=names,
        times=times,
        variables=variables,
        notes=[summary(x, times, variables, Timeline.of(times)), *options.notes],
        reading=Options(start=start, step=step).reading(),
    )


def _load(file: Path, options: Options) -> dict:
    text = to_utf8(read_bytes(file, limits.MAX_JSON_BYTES), file.name, options)
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file.name}, line {error.lineno}, column {error.colno}: not valid JSON "
            f"({error.msg}). Is the file complete?"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{file.name} is nested too deeply or has too long a number.") from None
    if not isinstance(content, dict):
        raise InputError(f"{file.name} must hold one JSON object, with 'edges' and 'FX'.")
    return content


def _from_node_links(content: dict) -> dict:
    try:
        nodes, links = content["nodes"], content["links"]
        names = [node["id"] if "id" in node else node["bus_stop"] for node in nodes]
        number = {name: index for index, name in enumerate(names)}
        weighted = any("weight" in link for link in links)
        return {
            "node_ids": names,
            "FX": _numbers([node["y"] for node in nodes], "y").swapaxes(0, 1),
            "edges": [[number[link["source"]], number[link["target"]]] for link in links],
            "weights": [link["weight"] for link in links] if weighted else None,
        }
    except (KeyError, TypeError, np.exceptions.AxisError) as error:
        raise InputError(
            f"each of 'nodes' needs an 'id' and a list 'y', and each of 'links' a 'source' and a "
            f"'target' among those ids ({error} is missing or wrong)."
        ) from None


def _series(content: dict) -> np.ndarray:
    """[nodes, time, dim]"""
    first = content.get("0")
    if "edge_mapping" in content or (isinstance(first, dict) and "edges" in first):
        raise InputError("the graph changes over time. tvlds needs one fixed list of 'edges'.")
    key = next((key for key in SERIES_KEYS if key in content), None)
    if key is not None:
        values = _numbers(content[key], key)
    elif "time_periods" in content:
        key = "y"
        try:
            values = _numbers([content[str(t)]["y"] for t in range(content["time_periods"])], key)
        except (KeyError, TypeError) as error:
            raise InputError(
                f"each of the 'time_periods' needs an entry with 'y' ({error})."
            ) from None
    else:
        raise InputError(
            f"there is no series under 'FX', 'X', 'block' or 'time_periods'. The keys are "
            f"{listing(list(content), 10) or 'none'}."
        )
    if values.ndim not in (2, 3) or not values.size:
        raise InputError(
            f"'{key}' must be [time, nodes] or [time, nodes, dim], not {list(values.shape)}."
        )
    if np.isinf(values).any():
        time, node = np.argwhere(np.isinf(values))[0, :2]
        raise InputError(
            f"'{key}' is infinite at time {time}, node {node}. Write null for no value."
        )
    return np.atleast_3d(values).swapaxes(0, 1)


def _numbers(nested: Any, key: str) -> np.ndarray:
    try:
        return np.array(nested, dtype=np.float64)
    except (ValueError, TypeError, OverflowError) as error:
        lengths = (
            [len(row) if isinstance(row, list) else 1 for row in nested]
            if isinstance(nested, list)
            else []
        )
        odd = next((row for row, size in enumerate(lengths) if size != lengths[0]), None)
        cause = error if odd is None else f"row {odd} has {lengths[odd]}, row 0 has {lengths[0]}"
        raise InputError(f"'{key}' must hold rows of numbers of one length ({cause}).") from None


def _names(node_ids: Any, nodes: int) -> list[str]:
    """From a list of names, or a mapping of name to number."""
    if node_ids is None:
        return [str(node) for node in range(nodes)]
    if isinstance(node_ids, dict):
        numbers = _numbers(list(node_ids.values()), "node_ids")
        if numbers.ndim == 1 and np.array_equal(np.sort(numbers), np.arange(nodes)):
            node_ids = np.array(list(node_ids), dtype=object)[numbers.argsort()].tolist()
    if not isinstance(node_ids, list) or not len(node_ids) == len(set(map(str, node_ids))) == nodes:
        raise InputError(
            f"'node_ids' must name each of the {count(nodes, 'node')} once: as a list, or by "
            f"mapping names to the numbers 0 to {nodes - 1}."
        )
    return [str(name) for name in node_ids]


def _graph(content: dict, nodes: int, options: Options) -> Graph:
    if content.get("edges") is None:
        raise InputError("there is no 'edges', the list of pairs of node numbers.")
    edges = _numbers(content["edges"], "edges")
    if edges.size and (edges.ndim != 2 or edges.shape[1] != 2):
        raise InputError(f"'edges' must be a list of pairs, not of shape {list(edges.shape)}.")
    weights = None if content.get("weights") is None else _numbers(content["weights"], "weights")
    graph = Graph.from_edge_index(edges.T, nodes, weights)
    loops = np.count_nonzero(graph.origin < 0)
    dropped = f"; {count(loops, 'self-loop')} left out" if loops else ""
    options.note(f"The graph has {count(graph.num_edges, 'undirected edge')}{dropped}.")
    return graph

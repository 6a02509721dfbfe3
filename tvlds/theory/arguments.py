"""Checks and conversions of the arguments that the theory's functions share."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tvlds.arguments import as_count
from tvlds.errors import InputError
from tvlds.graph.edges import Graph, as_array


def as_graph(edge_index: ArrayLike | Graph, num_nodes: int) -> Graph:
    graph = Graph.from_edge_index(edge_index, as_count(num_nodes, "num_nodes"))
    if not graph.num_edges:
        raise InputError(
            "The graph has no edges, so there is no penalty to analyse. "
            "Pass an edge_index that joins at least two different nodes."
        )
    return graph


def as_systems(A: ArrayLike) -> NDArray[np.float64]:
    """Validate system matrices [nodes, dim, dim]."""
    systems = as_array(A).astype(np.float64)
    if systems.ndim != 3 or systems.shape[1] != systems.shape[2] or not systems.size:
        raise InputError(
            f"A has shape {list(systems.shape)}, but the theory is about one square matrix per "
            "node, [nodes, dim, dim]: one lag, no inputs and no bias."
        )
    finite = np.isfinite(systems).all(axis=(1, 2))
    if not finite.all():
        raise InputError(
            f"A holds NaN or infinity at node {np.argmin(finite)}. Pass finite values."
        )
    return systems


def edge_mask(graph: Graph, support: ArrayLike) -> NDArray[np.bool_]:
    """Move a mask over the columns of the user's edge_index to the graph's own edges."""
    given = as_array(support)
    if given.dtype != bool or given.shape[:1] != graph.origin.shape:
        raise InputError(
            f"support is {given.dtype} with shape {list(given.shape)}. Pass booleans with one "
            f"row for each of the {len(graph.origin)} columns of edge_index."
        )
    mask = np.zeros((graph.num_edges, *given.shape[1:]), dtype=bool)
    proper = graph.origin >= 0
    np.logical_or.at(mask, graph.origin[proper], given[proper])
    return mask


def check_positive(name: str, value: float) -> None:
    if not 0 < value < np.inf:
        raise InputError(f"{name} is {value!r}. Pass a finite number above 0.")


def check_delta(delta: float) -> None:
    if not 0 < delta < 1:
        raise InputError(
            f"delta is {delta!r}, but it is a probability of failure. "
            "Pass a number strictly between 0 and 1, such as 0.05."
        )

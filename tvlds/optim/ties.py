"""Which parameters the penalty ties, and over which graph."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from tvlds.arguments import as_lam, as_real
from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.graph.edges import as_array, edge_list
from tvlds.model import GraphLDS, blocks

Group = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Tie:
    """A parameter, [nodes, ...], whose values are penalised across the edges of a graph.

    Attributes:
        group: the parameter group that holds it
        lam: one λ for each of a node's values
        layer: the layer that owns the parameter, if any
        columns: its place in that layer's coefficients
    """

    parameter: Tensor
    group: Group
    graph: Graph
    lam: Tensor
    layer: GraphLDS | None = None
    columns: slice = field(default_factory=lambda: slice(None))

    def labels(self, whole_nodes: bool = False) -> np.ndarray:
        """Number the fused groups: [nodes, values], or [nodes] for groups that share all values."""
        values = as_array(self.parameter).reshape(self.graph.num_nodes, -1)
        if whole_nodes:
            return self.graph.groups(values)[1]
        return np.stack([self.graph.groups(column)[1] for column in values.T], axis=1)


class GroupGraphs:
    """The graph of each parameter group, rebuilt only when its edges or weights change."""

    def __init__(self) -> None:
        self._built: dict[int, tuple[list[np.ndarray], Graph]] = {}

    def get(self, position: int, group: Group, tensors: list[Tensor]) -> Graph:
        nodes = _count_nodes(tensors)
        edges, weight = edge_list(group["edge_index"], group.get("edge_weight"), nodes)
        given = [as_array(each) for each in (nodes, edges, () if weight is None else weight)]
        known = self._built.get(position)
        if known is None or not all(map(np.array_equal, given, known[0])):
            graph = Graph.from_edge_index(edges, nodes, weight)
            known = self._built[position] = [each.copy() for each in given], graph
        return known[1]


def ties_of(
    position: int, group: Group, layers: Iterable[GraphLDS], graphs: GroupGraphs
) -> Iterator[Tie]:
    """The tied parameters of a group: all of them if it has edges, or else those of `layers`."""
    owners = {id(each): (layer, columns) for layer in layers for each, columns in blocks(layer)}
    tensors = tensors_of(group)
    own_graph = group.get("edge_index") is not None
    if not own_graph and group.get("edge_weight") is not None:
        raise InputError("A parameter group has edge_weight but no edge_index. Give it both.")
    graph = graphs.get(position, group, tensors) if own_graph and tensors else None
    for parameter in tensors:
        if id(parameter) in owners:
            layer, columns = owners[id(parameter)]
            lam = _group_lam(group, (layer.dim, layer.num_features))[:, columns]
            yield Tie(parameter, group, graph or layer.graph, lam, layer, columns)
        elif graph is not None:
            yield Tie(parameter, group, graph, _group_lam(group, parameter.shape[1:]))


def tensors_of(group: Group) -> list[Tensor]:
    """A group's parameters, without the names that it may have been given."""
    return [each[1] if isinstance(each, tuple) else each for each in group["params"]]


def make_storable(group: Group) -> None:
    """Copy λ and the graph into values that `torch.load(weights_only=True)` accepts."""
    if isinstance(group["lam"], float):
        group["lam"] = float(group["lam"])
    elif group["lam"] is not None:
        lam = as_real(group["lam"], "lam").detach()
        group["lam"] = lam.clone() if lam.ndim else float(lam)
    if group.get("edge_index") is not None and group["params"]:
        nodes = _count_nodes(tensors_of(group))
        edges, weight = edge_list(group["edge_index"], group.get("edge_weight"), nodes)
        group["edge_index"] = torch.tensor(as_array(edges))
        group["edge_weight"] = None if weight is None else torch.tensor(as_array(weight))


def check_settable(layer: GraphLDS) -> None:
    if not all(isinstance(parameter, nn.Parameter) for parameter, _ in blocks(layer)):
        raise InputError(
            "A GraphLDS is parametrized or pruned, so no proximal step can set its "
            "coefficients. Add its total_variation() to the loss, and use torch.optim."
        )


def _group_lam(group: Group, shape: tuple[int, ...]) -> Tensor:
    if group["lam"] is None:
        raise InputError("lam is missing. Give it to the optimizer, or to each tied group.")
    return as_lam(group["lam"], shape)


def _count_nodes(tensors: list[Tensor]) -> int:
    if len({each.shape[:1] for each in tensors}) > 1 or not tensors[0].ndim:
        shapes = ", ".join(str(list(each.shape)) for each in tensors)
        raise InputError(
            f"A group with edge_index holds parameters of shape {shapes}, but the first axis of "
            "each must be the nodes. Put the others in a group without edge_index."
        )
    if any(each.is_complex() for each in tensors):
        raise InputError("A group with edge_index holds a complex parameter, but it must be real.")
    return len(tensors[0])

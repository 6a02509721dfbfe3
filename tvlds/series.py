"""What a layer is called with: a tensor, an array, or a PyG `Data` or `Batch`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor, nn

from tvlds.aliases import Array, Edges, LayerInput, Weights
from tvlds.arguments import as_count, as_float_series, as_series, can_read
from tvlds.design.moments import check_lags
from tvlds.errors import InputError
from tvlds.graph import Graph


@dataclass(frozen=True)
class NodeSeries:
    """A checked series and its inputs.

    Attributes:
        x: [..., nodes, time, dim]
        inputs: [..., nodes, time + steps - 1, input_dim], or None
        stacked: whether the caller stacked the graphs along the node axis, as PyG's `Batch` does
    """

    x: Tensor
    inputs: Tensor | None
    stacked: bool

    def restore(self, result: Tensor) -> Tensor:
        """Lay a result [..., nodes, time, dim] out as the caller laid out the series."""
        return result.flatten(0, 1) if self.stacked else result


class NodeLayer(nn.Module):
    """A layer for series on a fixed graph: it knows their sizes, and checks each against them."""

    def __init__(
        self, num_nodes: int, dim: int, edges: Edges, weight: Weights, lags: int, input_dim: int
    ) -> None:
        super().__init__()
        self.num_nodes = as_count(num_nodes, "num_nodes")
        self.dim = as_count(dim, "dim")
        self.lags = as_count(lags, "lags")
        self.input_dim = as_count(input_dim, "input_dim", minimum=0)
        self.graph = Graph.from_edge_index(edges, self.num_nodes, weight)

    def extra_repr(self) -> str:
        return (
            f"num_nodes={self.num_nodes}, dim={self.dim}, edges={self.graph.num_edges}, "
            f"lags={self.lags}, input_dim={self.input_dim}"
        )

    def _read(self, x: LayerInput, inputs: Array | None, steps: int = 1) -> NodeSeries:
        """Check a series, and the inputs for `steps` predictions beyond it."""
        graphs = 0
        if not isinstance(x, (Tensor, np.ndarray)) and hasattr(x, "x"):
            graphs = _count_graphs(x, self.num_nodes)
            if inputs is None and self.input_dim:
                inputs = getattr(x, "inputs", None)
            x = x.x
        x = _checked(x, "x", graphs)
        if x.shape[-3] != self.num_nodes or x.shape[-1] != self.dim:
            raise InputError(
                f"x has shape {list(x.shape)}, but this model needs [..., {self.num_nodes}, time, "
                f"{self.dim}]: the axes are [..., nodes, time, dim]."
            )
        check_lags(self.lags, x.shape[-2], self.lags)
        if self.input_dim:
            inputs = _read_inputs(inputs, x, self.input_dim, steps, graphs)
        elif inputs is not None:
            raise InputError("inputs were given, but the model takes none. Give it an input_dim.")
        return NodeSeries(x, inputs, graphs > 0)


def _read_inputs(
    inputs: Array | None, x: Tensor, input_dim: int, steps: int, graphs: int
) -> Tensor:
    length = x.shape[-2] + steps - 1
    shape = [*x.shape[:-2], length, input_dim]
    if inputs is None:
        raise InputError(f"The model has input_dim={input_dim}, so pass inputs of shape {shape}.")
    inputs = _checked(inputs, "inputs", graphs)
    # A forecast may come with an input for its last step too, although that one drives nothing.
    spare = steps > 1 and inputs.shape[-2] == length + 1
    if list((inputs[..., :-1, :] if spare else inputs).shape) != shape:
        future = f", then {steps - 1} future ones" if steps > 1 else ""
        raise InputError(
            f"inputs has shape {list(inputs.shape)}, but it must be {shape}: "
            f"one input for each time step of x{future}."
        )
    return inputs[..., :length, :].to(x.dtype)


def _checked(values: Any, name: str, graphs: int) -> Tensor:
    series = as_float_series(values, name)
    if graphs:
        if series.shape[0] % graphs:
            raise InputError(
                f"{name} has shape {list(series.shape)}, but in a Batch of {graphs} graphs it "
                "must be [graphs * nodes, time, dim]."
            )
        series = series.unflatten(0, (graphs, -1))
    # Half precision overflows in the normal course of mixed-precision training, where the
    # gradient scaler has to see the infinity to skip the step.
    if can_read(series) and series.element_size() > 2 and not series.detach().nansum().isfinite():
        as_series(series, name)
    return series


def _count_graphs(data: Any, num_nodes: int) -> int:
    """The number of graphs in a PyG `Batch`, and 0 for a single `Data`."""
    boundaries = getattr(data, "ptr", None)
    if boundaries is None:
        return 0
    sizes = boundaries.diff()
    if can_read(sizes) and (sizes != num_nodes).any():
        graph = int((sizes != num_nodes).nonzero()[0])
        raise InputError(
            f"Graph {graph} of the batch has {int(sizes[graph])} nodes, but the model has "
            f"{num_nodes}. Every sample must be a series on the model's graph."
        )
    return len(sizes)

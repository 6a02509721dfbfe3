"""A small graph network, and its sum with a `GraphLDS`: the models of `model=hybrid`."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor, nn
from torch_geometric.nn import GraphConv

from tvlds.arguments import as_count
from tvlds.design.moments import check_lags
from tvlds.dynamics import feed_back
from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.model import GraphLDS


class GraphNetwork(nn.Module):
    """Predicts a node's next state from its own and its neighbours' last `context` states.

    All nodes share the weights. A gap enters as a zero and a flag, so there is always a
    prediction. The output starts at zero.
    """

    edge_index: Tensor
    edge_share: Tensor

    def __init__(self, graph: Graph, dim: int, context: int, hidden: int, layers: int) -> None:
        super().__init__()
        self.context = as_count(context, "context")
        self.hidden = as_count(hidden, "hidden")
        depth = as_count(layers, "layers", minimum=0)
        self.encoder = nn.Linear(2 * context * dim, hidden)
        self.convolutions = nn.ModuleList(GraphConv(hidden, hidden) for _ in range(depth))
        self.decoder = nn.Linear(hidden, dim)
        nn.init.zeros_(self.decoder.weight)
        nn.init.zeros_(self.decoder.bias)

        edges, weight = torch.from_numpy(graph.edges.copy()), torch.from_numpy(graph.weight.copy())
        edges, weight = torch.cat([edges, edges.flip(0)], dim=1), weight.repeat(2)
        degree = weight.new_zeros(graph.num_nodes).index_add(0, edges[1], weight)
        share = (weight / degree[edges[1]]).nan_to_num().float()
        self.register_buffer("edge_index", edges, persistent=False)
        self.register_buffer("edge_share", share, persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        """[..., nodes, time, dim] to one-step predictions [..., nodes, time − context + 1, dim]."""
        check_lags(self.context, x.shape[-2], self.context)
        windows = x.unfold(-2, self.context, 1).flatten(-2).transpose(-2, -3)
        windows = windows.to(self.encoder.weight.dtype)
        gaps = windows.isnan()
        state = self.encoder(torch.cat([windows.masked_fill(gaps, 0), gaps], dim=-1))
        for convolution in self.convolutions:
            state = state + convolution(state, self.edge_index, self.edge_share).tanh()
        return self.decoder(state).transpose(-2, -3).to(x.dtype)


class Hybrid(nn.Module):
    """A `GraphLDS` for each node's own dynamics, plus a `GraphNetwork` for what that misses."""

    def __init__(self, lds: GraphLDS, context: int, hidden: int, layers: int) -> None:
        super().__init__()
        self.lds = lds
        self.network = GraphNetwork(lds.graph, lds.dim, context, hidden, layers)
        if context < lds.lags:
            raise InputError(f"context is {context}, but it must be at least lags, {lds.lags}.")

    @property
    def context(self) -> int:
        """The past steps that one prediction reads."""
        return self.network.context

    def forward(self, x: Tensor) -> Tensor:
        """[..., nodes, time, dim] to one-step predictions [..., nodes, time − context + 1, dim]."""
        return self.network(x) + self.lds(x[..., self.context - self.lds.lags :, :])

    def forecast(self, x: Tensor, steps: int) -> Tensor:
        """Continue the series by feeding predictions back in; [..., nodes, steps, dim]."""
        window = x[..., -self.context :, :]
        return feed_back(lambda recent, _: self(recent), window, as_count(steps, "steps"))

    def state(self) -> dict[str, Any]:
        """The network part as tensors and plain values."""
        network = self.network
        return {
            "context": network.context,
            "hidden": network.hidden,
            "layers": len(network.convolutions),
            "weights": {name: value.cpu().clone() for name, value in network.state_dict().items()},
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], lds: GraphLDS) -> Hybrid:
        """Rebuild what `state()` described around its linear part."""
        try:
            context, hidden, layers = (int(state[key]) for key in ("context", "hidden", "layers"))
            weights = dict(state["weights"])
            if layers > len(weights):
                raise ValueError(f"{len(weights)} tensors cannot fill {layers} layers")
            # On the meta device, a wrong size allocates nothing and no random number is drawn.
            with torch.device("meta"):
                hybrid = cls(lds, context, hidden, layers)
            hybrid.network.load_state_dict(weights, assign=True)
        except (KeyError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"The saved network is damaged ({error}). Train it again.") from error
        hybrid.network.to(lds.A.dtype)
        return hybrid

"""The model: one linear dynamical system per node of a graph, as a PyTorch layer."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any
from weakref import WeakSet

import torch
from torch import Tensor, nn

from tvlds.aliases import Array, Edges, Lam, LayerInput, Weights
from tvlds.arguments import as_count, as_lam, as_real
from tvlds.design.moments import check_lags
from tvlds.design.regressors import Inputs, Intercept, Lags, Regressors
from tvlds.dynamics import limit_radius, predict, roll_out, spectral_radius
from tvlds.errors import InputError
from tvlds.series import NodeLayer, NodeSeries

# Lets an optimizer that is handed bare parameters find the graph that each belongs to.
_LAYERS: WeakSet[GraphLDS] = WeakSet()


class GraphLDS(NodeLayer):
    """A linear system per node, x[l, t+1] = A[l] z[l, t] + B[l] u[l, t] + b[l].

    z stacks the last `lags` states, newest first, and u holds the exogenous inputs. The graph
    plays no part in a prediction: it says which nodes' coefficients `total_variation` compares.
    All coefficients start at zero, so construction draws no random numbers.

    A series is a tensor or an array [..., nodes, time, dim] in which NaN means missing, or a PyG
    `Data` or `Batch` that holds one as `x` (and its inputs as `inputs`). Results have the series'
    dtype and layout.

    Args:
        num_nodes: nodes of the graph
        dim: variables per node
        edge_index: [2, edges]; an edge counts once, whether listed in one direction or both
        edge_weight: [edges], non-negative; 1 by default
        lags: past states that a prediction uses
        bias: whether to add an intercept
        input_dim: exogenous inputs per node

    Attributes:
        A: [nodes, dim, lags * dim]
        B: [nodes, dim, input_dim], or None without inputs
        b: [nodes, dim], or None without a bias

    Raises:
        InputError: if a size or an edge is invalid; from the methods, if a series does not fit

    Example:
        >>> layer = GraphLDS(num_nodes=2, dim=1, edge_index=[[0], [1]])
        >>> layer.set_coefficients(torch.tensor([[[0.5]], [[1.0]]]))
        >>> layer.forecast(torch.full((2, 1, 1), 8.0), steps=2)[..., 0].tolist()
        [[4.0, 2.0], [8.0, 8.0]]
        >>> layer.total_variation().item()
        0.5
    """

    def __init__(
        self,
        num_nodes: int,
        dim: int,
        edge_index: Edges,
        edge_weight: Weights = None,
        lags: int = 1,
        bias: bool = False,
        input_dim: int = 0,
    ) -> None:
        super().__init__(num_nodes, dim, edge_index, edge_weight, lags, input_dim)

        rows = (self.num_nodes, self.dim)
        self.A = nn.Parameter(torch.zeros(*rows, self.lags * self.dim))
        self.B = nn.Parameter(torch.zeros(*rows, self.input_dim)) if self.input_dim else None
        self.b = nn.Parameter(torch.zeros(rows)) if bias else None
        _LAYERS.add(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        _LAYERS.add(self)

    @property
    def regressors(self) -> Regressors:
        """The columns of `coefficients()`."""
        return Regressors.autoregressive(self.dim, self.lags, self.b is not None, self.input_dim)

    @property
    def num_features(self) -> int:
        """Regressors per prediction: the lagged states, the inputs and the bias."""
        return self.regressors.width

    def coefficients(self) -> Tensor:
        """A, B and b side by side: [nodes, dim, features]. Differentiable."""
        # Passing through one flat axis gives the gradients the strides that DDP expects.
        present = [each for each in (self.A, self.B, self.b) if each is not None]
        parts = [each.flatten().view(self.num_nodes, self.dim, -1) for each in present]
        return torch.cat(parts, dim=-1)

    @torch.no_grad()
    def set_coefficients(self, coef: Array) -> None:
        """Copy [nodes, dim, features] into A, B and b, which keep their dtype and device."""
        coef = as_real(coef, "coef")
        shape = [self.num_nodes, self.dim, self.num_features]
        if list(coef.shape) != shape:
            raise InputError(
                f"coef has shape {list(coef.shape)}, but this model needs {shape}: [nodes, dim, "
                "features], with the columns of A, then those of B, then b."
            )
        for parameter, columns in blocks(self):
            parameter.copy_(coef[..., columns].reshape(parameter.shape))

    def forward(self, x: LayerInput, inputs: Array | None = None) -> Tensor:
        """Predict one step ahead from every window of `lags` states.

        Args:
            x: [..., nodes, time, dim]
            inputs: [..., nodes, time, input_dim]; inputs[t] drives x[t + 1]

        Returns:
            [..., nodes, time - lags + 1, dim]. Entry t predicts x[t + lags], so the last lies
            beyond the series. It is NaN where its window has a gap; gradients stay finite.
        """
        series = self._read(x, inputs)
        return series.restore(predict(self.coefficients(), self._columns(series)))

    def forecast(self, x: LayerInput, steps: int, inputs: Array | None = None) -> Tensor:
        """Continue the series by feeding predictions back in.

        Args:
            x: [..., nodes, time, dim]; a node with a gap in its last `lags` states gets NaN
            steps: how far to go
            inputs: [..., nodes, time + steps - 1, input_dim]: past inputs, then future ones

        Returns:
            [..., nodes, steps, dim]
        """
        steps = as_count(steps, "steps")
        series = self._read(x, inputs, steps)
        return series.restore(roll_out(self.coefficients(), series, steps, self.regressors))

    def loss(self, x: LayerInput, inputs: Array | None = None) -> Tensor:
        """The data term (1 / 2m) Σ ‖x[l, t+1] − prediction‖², over every complete transition."""
        series = self._read(x, inputs)
        check_lags(self.lags, series.x.shape[-2], self.lags + 1)
        z, y = self._columns(series)[..., :-1, :], series.x[..., self.lags :, :]
        gap = z.isnan().any(-1, keepdim=True) | y.isnan().any(-1, keepdim=True)
        residuals = y.masked_fill(gap, 0) - predict(self.coefficients(), z.masked_fill(gap, 0))
        return residuals.square().sum() / (2 * self.num_nodes)

    def total_variation(self, lam: Lam = 1.0) -> Tensor:
        """The penalty Σ w[l, k] ‖coefficients[l] − coefficients[k]‖₁ over the edges.

        Args:
            lam: a factor, or one per coefficient (it broadcasts to [dim, features])
        """
        coef = self.coefficients()
        lam = as_lam(lam, coef.shape[1:]).to(coef.dtype).to(coef.device)
        source, target = torch.tensor(self.graph.edges, device=coef.device)
        jumps = (coef.index_select(0, source) - coef.index_select(0, target)).abs()
        return (coef.new_tensor(self.graph.weight)[:, None, None] * jumps * lam).sum()

    def spectral_radius(self) -> Tensor:
        """Each node's largest eigenvalue modulus, [nodes]. Below 1, its forecasts stay bounded."""
        return spectral_radius(self.A)

    @torch.no_grad()
    def stabilize(self, max_radius: float = 0.99) -> None:
        """Shrink the eigenvalues of every node whose spectral radius exceeds `max_radius`.

        Other nodes are untouched, and nodes that had the same A still do.
        """
        self.A.copy_(limit_radius(self.A, max_radius))

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, bias={self.b is not None}"

    def _columns(self, series: NodeSeries) -> Tensor:
        return self.regressors.columns(series.x, series.inputs)


def blocks(layer: GraphLDS) -> list[tuple[nn.Parameter, slice]]:
    """Each parameter of a layer, with its columns of `coefficients()`."""
    pairs = (layer.A, Lags), (layer.B, Inputs), (layer.b, Intercept)
    return [(each, layer.regressors.slice_of(term)) for each, term in pairs if each is not None]


def layers_of(parameters: Iterable[Tensor]) -> list[GraphLDS]:
    """The layers that own any of `parameters`, each once, in the order of the parameters."""
    owner = {id(parameter): layer for layer in list(_LAYERS) for parameter in layer.parameters()}
    return list(dict.fromkeys(owner[id(each)] for each in parameters if id(each) in owner))

"""A layer that fits each sample's own context window, exactly, and forecasts from that fit."""

from __future__ import annotations

import torch
from torch import Tensor, nn

from tvlds.aliases import Array, Edges, Lam, LayerInput, Weights
from tvlds.arguments import as_count, as_lam, as_real, check_radius
from tvlds.design.moments import check_lags, transition_moments
from tvlds.design.regressors import Regressors
from tvlds.dynamics import limit_radius, roll_out
from tvlds.functional import solve
from tvlds.series import NodeLayer, NodeSeries
from tvlds.solver.tensor import Method, precise


class ContextLDS(NodeLayer):
    """Run `tvlds.fit` on every sample of a batch, and forecast each sample with its own fit.

    The layer holds no coefficients. What it learns is how to fit: λ and the edge weights, both
    through their logarithms, with any optimizer. Gradients also reach the series, so an encoder
    can come before it. Series and inputs are as in `GraphLDS`, but leading axes are separate
    samples, not further trajectories of one system.

    Args:
        num_nodes, dim, edge_index, lags, bias, input_dim: as in `GraphLDS`
        lam: the initial λ; a number, or a tensor that broadcasts to [dim, features]. Start where
            some edges are fused and some are not: a fully fused fit has no gradient in λ.
        edge_weight: the initial weights. A weight or a λ that starts at 0 stays there.
        learn_lam, learn_edge_weight: whether these require gradients
        max_radius: if given, a node's fitted eigenvalues are shrunk to at most this modulus
        backend: as in `tvlds.solve`
    """

    def __init__(
        self,
        num_nodes: int,
        dim: int,
        edge_index: Edges,
        lam: Lam = 0.01,
        edge_weight: Weights = None,
        lags: int = 1,
        bias: bool = False,
        input_dim: int = 0,
        *,
        learn_lam: bool = True,
        learn_edge_weight: bool = True,
        max_radius: float | None = None,
        backend: str = "auto",
    ) -> None:
        super().__init__(num_nodes, dim, edge_index, edge_weight, lags, input_dim)
        self.bias = bool(bias)
        if max_radius is not None:
            check_radius(max_radius)
        self.max_radius = max_radius
        self.backend = Method(backend).backend

        as_lam(lam, (self.dim, self.regressors.width))
        self._lam = _Positive(as_real(lam, "lam"), learn_lam)
        self._edge_weight = _Positive(torch.tensor(self.graph.weight), learn_edge_weight)

    @property
    def regressors(self) -> Regressors:
        """The columns of `coefficients(x)`."""
        return Regressors.autoregressive(self.dim, self.lags, self.bias, self.input_dim)

    @property
    def lam(self) -> Tensor:
        """The present λ, shaped as it was given."""
        return self._lam()

    @property
    def edge_index(self) -> Tensor:
        """[2, edges]: each edge once, in the order of `edge_weight`."""
        return torch.tensor(self.graph.edges, device=self._lam.log.device)

    @property
    def edge_weight(self) -> Tensor:
        """The present weights, [edges]."""
        return self._edge_weight()

    def coefficients(self, x: LayerInput, inputs: Array | None = None) -> Tensor:
        """Each sample's fit, [..., nodes, dim, features]: the columns of A, then B, then b."""
        series = self._read(x, inputs)
        return series.restore(self._fit(series))

    def forward(self, x: LayerInput, steps: int = 1, inputs: Array | None = None) -> Tensor:
        """Fit each context window and continue it.

        Args:
            x: [..., nodes, time, dim]; a node with a gap in its last `lags` states gets NaN
            inputs: [..., nodes, time + steps - 1, input_dim]: past inputs, then future ones

        Returns:
            [..., nodes, steps, dim]
        """
        steps = as_count(steps, "steps")
        series = self._read(x, inputs, steps)
        return series.restore(roll_out(self._fit(series), series, steps, self.regressors))

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, bias={self.bias}"

    def _fit(self, series: NodeSeries) -> Tensor:
        check_lags(self.lags, series.x.shape[-2], self.lags + 1)
        # Squaring doubles the digits needed; float64 is also out of autocast's reach.
        x = precise(series.x)
        inputs = None if series.inputs is None else precise(series.inputs)[..., : x.shape[-2], :]
        z = self.regressors.columns(x, inputs)
        moments = transition_moments(z[..., :-1, :], x[..., self.lags :, :])
        coef = solve(
            moments.gram,
            moments.cross,
            self.graph,
            self.lam,
            self.edge_weight,
            backend=self.backend,
        )
        if self.max_radius is not None:
            states = self.lags * self.dim
            A = limit_radius(coef[..., :states], self.max_radius)
            coef = torch.cat([A, coef[..., states:]], dim=-1)
        return coef.to(series.x.dtype).to(series.x.device)


class _Positive(nn.Module):
    """Values learned through their logarithm. Zeros stay zero, and every parameter finite."""

    positive: Tensor

    def __init__(self, values: Tensor, learn: bool) -> None:
        super().__init__()
        values = values.detach().cpu()
        self.register_buffer("positive", values > 0)
        log = values.where(self.positive, 1).log().to(torch.get_default_dtype())
        self.log = nn.Parameter(log, requires_grad=learn)

    def forward(self) -> Tensor:
        return self.log.exp() * self.positive

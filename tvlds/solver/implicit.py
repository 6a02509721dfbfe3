"""The derivative of the exact solution, by implicit differentiation on the fused groups.

Away from a kink, a small change of the problem keeps the groups and the signs s of the jumps
between them. With P spanning the vectors that are constant on the groups, the solution satisfies

    Pᵀ (gram a − cross + Dᵀ (λ w s)) = 0.

So for an incoming gradient g, one linear solve u = P (Pᵀ gram P)⁻¹ Pᵀ g gives every derivative:

    cross: u      gram: −sym(Σ_rows u aᵀ)      λ: −Σ_edges w s Du      w: −Σ_coefficients λ s Du

At a kink, this is the derivative of the piece on which the fused nodes stay fused.
"""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from tvlds import solver
from tvlds.graph.edges import Graph, as_array
from tvlds.solver.tensor import Method
from tvlds.solver.tensor_gram import CheckedGram


class ExactSolution(torch.autograd.Function):
    """`Method.minimise` with gradients. `weight` is `graph.weight` as a tensor, or None."""

    @staticmethod
    def forward(
        ctx: Any,
        gram: Tensor | None,
        cross: Tensor,
        lam: Tensor,
        weight: Tensor | None,
        graph: Graph,
        method: Method,
    ) -> Tensor:
        coef, _ = method.minimise(gram, cross, graph, lam)
        ctx.graph = graph
        ctx.save_for_backward(gram, coef, lam, weight)
        return coef

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        gram, coef, lam, weight = ctx.saved_tensors
        needs_gram, _, needs_lam, needs_weight = ctx.needs_input_grad[:4]
        u = _GroupSolve.apply(gram, grad, coef.detach(), lam.detach(), ctx.graph)
        grad_gram = _gram_gradient(gram, u, coef) if needs_gram else None
        grad_lam = grad_weight = None
        if needs_lam or needs_weight:
            source, target = torch.tensor(ctx.graph.edges, device=u.device)
            falls = (coef.index_select(0, target) - coef.index_select(0, source)).detach().sign()
            slopes = (falls * (u.index_select(0, source) - u.index_select(0, target))).flatten(1)
            if needs_lam:
                weight = u.new_tensor(ctx.graph.weight) if weight is None else weight
                grad_lam = (weight @ slopes).view_as(lam)
            if needs_weight:
                grad_weight = slopes @ lam.flatten()
        return grad_gram, u, grad_lam, grad_weight, None, None


class _GroupSolve(torch.autograd.Function):
    """rhs → P (Pᵀ gram P)⁻¹ Pᵀ rhs. It is its own adjoint, which gives higher derivatives."""

    @staticmethod
    def forward(
        ctx: Any, gram: Tensor | None, rhs: Tensor, coef: Tensor, lam: Tensor, graph: Graph
    ) -> Tensor:
        metric = rhs.new_ones(len(rhs), 1, 1) if gram is None else gram
        found = solver.solve_on_groups(
            as_array(metric), as_array(coef), graph, as_array(lam), as_array(rhs.contiguous())
        )
        u = torch.from_numpy(found).to(rhs)
        ctx.graph = graph
        ctx.save_for_backward(gram, u, coef, lam)
        return u

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        gram, u, coef, lam = ctx.saved_tensors
        v = _GroupSolve.apply(gram, grad, coef, lam, ctx.graph)
        grad_gram = _gram_gradient(gram, v, u) if ctx.needs_input_grad[0] else None
        return grad_gram, v, None, None, None


def _gram_gradient(gram: Tensor, left: Tensor, right: Tensor) -> Tensor:
    if gram.ndim == 3:
        outer = left.mT @ right
    else:
        outer = (left[..., :, None] * right[..., None, :]).transpose(0, 1)
    return (outer + outer.mT) / -2


class WellPosed(torch.autograd.Function):
    """`CheckedGram` on (gram, cross). It removes only rounding, so gradients pass through."""

    @staticmethod
    def forward(ctx: Any, gram: Tensor, cross: Tensor) -> tuple[Tensor, Tensor]:
        checked = CheckedGram(gram)
        ctx.devices = gram.device, cross.device
        ctx.dtypes = gram.dtype, cross.dtype
        return checked.matrices, checked.project(cross).clone()

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, ...]:
        places = zip(grads, ctx.dtypes, ctx.devices, strict=True)
        return tuple(grad.to(dtype).to(device) for grad, dtype, device in places)

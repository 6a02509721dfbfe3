"""The derivatives of the exact solution, by implicit differentiation on the fused groups.

Away from a kink, a small change of the problem keeps the groups and the signs s of the jumps
between them. With P spanning the vectors that are constant on the groups, the solution satisfies

    Pᵀ (gram a − cross + Dᵀ (λ w s)) = 0.

So one linear solve, S = P (Pᵀ gram P)⁻¹ Pᵀ, gives every derivative. In forward mode,

    da = S (dcross − dgram a − Dᵀ (d(λ w) s)),

and in reverse mode, with u = S g for the incoming gradient g,

    cross: u      gram: −sym(Σ_rows u aᵀ)      λ: −Σ_edges w s Du      w: −Σ_coefficients λ s Du

At a kink, this is the derivative of the piece on which the fused nodes stay fused.

An operator can only be given a reverse-mode rule, which `torch.func` cannot use. So each also has
an `autograd.Function` around it, and `torch.compile` is told to leave those to autograd.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

from tvlds.solver import tensor_operators as operators

Gradients = tuple[Tensor | None, ...]


@dataclass(frozen=True)
class _Linearisation:
    """A solution with its problem, in the shapes of `solve`. A `gram` of None is the identity.

    Attributes:
        scale: the factor of λ in the optimality condition
    """

    gram: Tensor | None
    edge_index: Tensor
    lam: Tensor
    weight: Tensor | None
    coef: Tensor
    scale: int = 1

    def solve(self, rhs: Tensor) -> Tensor:
        """S rhs."""
        weight = None if self.weight is None else self.weight.detach()
        groups = self.edge_index, self.lam.detach(), weight, self.coef.detach()
        return _GroupSolve.apply(self.gram, rhs, *groups)

    def tangent(self, rhs: Tensor, lam: Tensor | None, weight: Tensor | None) -> Tensor:
        """S (rhs − Dᵀ (d(λ w) s)), given the tangents of λ and of the weights."""
        source, target, slope = self._edges()
        for factor, per_edge in (
            (lam, self.weight),
            (None if weight is None else self.lam, weight),
        ):
            if factor is not None:
                flow = _weighted(slope * factor.unsqueeze(-3), per_edge)
                rhs = rhs.index_add(-3, target, flow).index_add(-3, source, -flow)
        return self.solve(rhs)

    def penalty_gradients(self, u: Tensor, needs_lam: bool, needs_weight: bool) -> Gradients:
        """The gradients in λ and in the weights."""
        if not (needs_lam or needs_weight):
            return None, None
        source, target, slope = self._edges()
        pull = slope * (u.index_select(-3, target) - u.index_select(-3, source))
        lam = _weighted(pull, self.weight).sum(-3) if needs_lam else None
        if not needs_weight:
            return lam, None
        return lam, (pull * self.lam.unsqueeze(-3)).movedim(-3, 0).flatten(1).sum(1)

    def _edges(self) -> tuple[Tensor, Tensor, Tensor]:
        """The ends of each listed edge, and scale · s over the number of its repeats."""
        source, target = self.edge_index.to(self.coef.device, torch.int64).unbind()
        key = source.minimum(target) * self.coef.shape[-3] + source.maximum(target)
        ordered = key.sort().values
        repeats = torch.searchsorted(ordered, key, right=True) - torch.searchsorted(ordered, key)
        coef = self.coef.detach()
        sign = (coef.index_select(-3, source) - coef.index_select(-3, target)).sign()
        return source, target, self.scale * sign / repeats[:, None, None]


class _Operator(torch.autograd.Function):
    generate_vmap_rule = True

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        tensors = [each if isinstance(each, Tensor) else None for each in inputs]
        ctx.save_for_backward(output, *tensors)
        ctx.save_for_forward(output, *tensors)


class _Prox(_Operator):
    @staticmethod
    def forward(*inputs: Any) -> Tensor:
        return operators.tv_prox(*inputs)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Gradients:
        at, needs = _Prox._linearise(*ctx.saved_tensors), (*ctx.needs_input_grad, False)
        u = at.solve(grad.reshape(at.coef.shape))
        lam, weight = at.penalty_gradients(u, needs[2], needs[3])
        lam = None if lam is None else lam.reshape(grad.shape[1:])
        return _padded(ctx, u.reshape(grad.shape), None, lam, weight)

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Tensor:
        y, _, lam, weight = tangents[:4]
        with _forward_mode(ctx) as saved:
            at = _Prox._linearise(*saved)
            tangent = at.tangent(y.reshape(at.coef.shape), lam.reshape(at.lam.shape), weight)
            return tangent.reshape(y.shape)

    @staticmethod
    def _linearise(*saved: Any) -> _Linearisation:
        coef, _, edge_index, lam, weight = saved[:5]
        columns = coef.reshape(len(coef), lam.numel(), 1)
        return _Linearisation(None, edge_index, lam.reshape(lam.numel(), 1), weight, columns)


class _Solve(_Operator):
    @staticmethod
    def forward(*inputs: Any) -> Tensor:
        return operators.solve(*inputs)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Gradients:
        at, needs = _Solve._linearise(*ctx.saved_tensors), (*ctx.needs_input_grad, False)
        u = at.solve(grad)
        gram = -_symmetric(u.mT @ at.coef) if needs[0] else None
        return _padded(ctx, gram, u, None, *at.penalty_gradients(u, needs[3], needs[4]))

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Tensor:
        gram, cross, _, lam, weight = tangents[:5]
        with _forward_mode(ctx) as saved:
            at = _Solve._linearise(*saved)
            return at.tangent(cross - at.coef @ _symmetric(gram), lam, weight)

    @staticmethod
    def _linearise(*saved: Any) -> _Linearisation:
        coef, gram, _, edge_index, lam, weight = saved[:6]
        return _Linearisation(gram, edge_index, lam, weight, coef, scale=coef.shape[-3])


class _GroupSolve(_Operator):
    """rhs → S rhs. It is its own adjoint, which gives higher derivatives."""

    @staticmethod
    def forward(*inputs: Any) -> Tensor:
        return operators.solve_on_groups(*inputs)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Gradients:
        u, gram, _, *groups = ctx.saved_tensors
        v = _GroupSolve.apply(gram, grad, *groups)
        return _padded(ctx, -_symmetric(v.mT @ u) if ctx.needs_input_grad[0] else None, v)

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Tensor:
        change, rhs = tangents[:2]
        with _forward_mode(ctx) as (u, gram, _, *groups):
            rhs = rhs if gram is None else rhs - u @ _symmetric(change)
            return _GroupSolve.apply(gram, rhs, *groups)


@contextmanager
def _forward_mode(ctx: Any) -> Iterator[list[Any]]:
    """The saved tensors without their own tangents, and forward mode switched on.

    Autograd switches it off around a `jvp`, which would make a `jvp` of that `jvp` zero.
    """
    with forward_ad._set_fwd_grad_enabled(True):
        yield [
            each if each is None else forward_ad.unpack_dual(each).primal
            for each in ctx.saved_tensors
        ]


def _padded(ctx: Any, *gradients: Tensor | None) -> Gradients:
    """One gradient for each input. The dispatcher drops trailing inputs at their default."""
    count = len(ctx.needs_input_grad)
    return (*gradients, *[None] * count)[:count]


def _weighted(values: Tensor, weight: Tensor | None) -> Tensor:
    return values if weight is None else values * weight[:, None, None]


def _symmetric(matrices: Tensor) -> Tensor:
    return (matrices.double() + matrices.mT) / 2


for _operator, _function in (
    (operators.tv_prox, _Prox),
    (operators.solve, _Solve),
    (operators.solve_on_groups, _GroupSolve),
):
    _operator.register_autograd(_function.backward, setup_context=_function.setup_context)


@torch.compiler.allow_in_graph
def tv_prox(*inputs: Any) -> Tensor:
    """`torch.ops.tvlds.tv_prox` with every derivative. All its arguments must be given."""
    return _Prox.apply(*inputs)


@torch.compiler.allow_in_graph
def solve(*inputs: Any) -> Tensor:
    """`torch.ops.tvlds.solve` with every derivative. All its arguments must be given."""
    return _Solve.apply(*inputs)

"""A solver in plain tensor operations, which leaves the data on its device.

It is Chambolle and Pock's primal-dual method with diagonal preconditioning. The quadratic term is
minimised exactly at each node, and restarts with Halpern's anchor make convergence linear. The
iterates only approach equality, so the answer is their mean over each group that the flows fuse.
Inside, coefficients are [rows, nodes, features] and flows [rows, edges, features].
"""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from tvlds.errors import ConvergenceError
from tvlds.graph import Graph

CHECK_EVERY = 50
RESTART_GAIN = 0.2  # restart once the step has shrunk by this factor,
RESTART_SHARE = 0.36  # or once the anchor is older than this share of all iterations


@dataclass(frozen=True)
class _Problem:
    """min Σ (aᵀ gram a / 2 − crossᵀ a) + Σ capacity |a[source] − a[target]|, row by row."""

    gram: Tensor
    cross: Tensor
    capacity: Tensor
    source: Tensor
    target: Tensor

    def jumps(self, coef: Tensor) -> Tensor:
        return coef.index_select(1, self.source) - coef.index_select(1, self.target)

    def outflow(self, flow: Tensor) -> Tensor:
        total = torch.zeros_like(self.cross).index_add_(1, self.source, flow)
        return total.index_add_(1, self.target, flow, alpha=-1)

    def fuse(self, coef: Tensor, flow: Tensor, tol: float) -> Tensor:
        """Average over the groups joined by edges with spare capacity or a negligible jump."""
        negligible = self.jumps(coef).abs() <= tol * _largest(coef)
        joined = (flow.abs() < self.capacity) | (negligible & (self.capacity > 0))
        labels = _label_groups(joined, self.source, self.target, coef.shape[1])
        totals = torch.zeros_like(coef).scatter_add_(1, labels, coef)
        sizes = torch.zeros_like(coef).scatter_add_(1, labels, torch.ones_like(coef))
        return (totals / sizes.clamp(min=1)).gather(1, labels)

    def kkt(self, coef: Tensor, flow: Tensor) -> float:
        """How far the gradient is from balancing flows that saturate every edge with a jump."""
        jumps = self.jumps(coef)
        flow = flow.where(jumps == 0, self.capacity * jumps.sign())
        residual = _times(self.gram, coef) - self.cross + self.outflow(flow)
        size = _largest(self.cross)
        return float((_largest(residual) / size.where(size > 0, 1)).max())


@torch.no_grad()
def primal_dual(
    gram: Tensor,
    cross: Tensor,
    graph: Graph,
    lam: Tensor,
    start: Tensor | None = None,
    tol: float = 1e-10,
    max_iter: int = 100_000,
) -> tuple[Tensor, float]:
    """Solve the problem of `Method.minimise`, which also gives the shapes."""
    gram = gram if gram.ndim == 4 else gram[None]
    unit = gram.diagonal(dim1=-2, dim2=-1).mean(1, keepdim=True).sqrt()
    unit = unit.where(unit > 0, 1)
    source, target = torch.tensor(graph.edges, device=cross.device)
    problem = _Problem(
        gram / (unit[..., :, None] * unit[..., None, :]),
        (cross.transpose(0, 1) / unit).contiguous(),
        lam[:, None] * cross.new_tensor(graph.weight)[:, None] / unit,
        source,
        target,
    )
    coef = torch.zeros_like(problem.cross) if start is None else start.transpose(0, 1) * unit
    coef, kkt = _iterate(problem, coef.where(_largest(problem.cross) > 0, 0), tol, max_iter)
    if not kkt <= tol:
        raise ConvergenceError(
            f"The tensor solver stopped after {max_iter} iterations with a KKT residual of "
            f'{kkt:.1e}, above tol={tol:.1e}. Pass backend="compiled", or raise max_iter.'
        )
    return (coef / unit).transpose(0, 1).contiguous(), kkt


def _iterate(problem: _Problem, coef: Tensor, tol: float, max_iter: int) -> tuple[Tensor, float]:
    ends = torch.cat([problem.source, problem.target])
    degree = torch.bincount(ends, minlength=coef.shape[1]).to(coef).clamp(min=1e-4)[:, None]
    identity = torch.eye(coef.shape[-1], dtype=coef.dtype, device=coef.device)
    balance = coef.new_ones(len(coef), 1, 1)  # of the dual step against the primal one
    flow = torch.zeros_like(problem.capacity)
    done = 0
    while True:
        damping = balance * degree
        inverse = torch.linalg.inv(problem.gram + damping[..., None] * identity)
        anchor_coef, anchor_flow = coef, flow
        for age in range(1, max_iter - done + 1):
            next_coef = _times(inverse, damping * coef + problem.cross - problem.outflow(flow))
            reflected = 2 * next_coef - coef
            next_flow = flow.addcmul(balance / 2, problem.jumps(reflected))
            next_flow = next_flow.clamp(-problem.capacity, problem.capacity)
            if age == 1 or age % CHECK_EVERY == 0 or done + age == max_iter:
                fused = problem.fuse(next_coef, next_flow, tol)
                kkt = problem.kkt(fused, next_flow)
                if kkt <= tol or done + age == max_iter:
                    return fused, kkt
                step = _norm(next_coef - coef, damping).hypot(_norm(next_flow - flow, 2 / balance))
                if age == 1:
                    first_step = step
                elif (step <= RESTART_GAIN * first_step).all() or age > RESTART_SHARE * done:
                    break
            coef = anchor_coef.lerp(reflected, age / (age + 1))
            flow = anchor_flow.lerp(2 * next_flow - flow, age / (age + 1))
        done += age
        coef, flow = next_coef, next_flow
        ratio = _norm(flow - anchor_flow, 2) / _norm(coef - anchor_coef, degree)
        usable = ratio.isfinite() & (ratio > 0)
        balance = (balance * ratio).sqrt().where(usable, balance / 10).clamp(1e-6, 1e6)


def _label_groups(joined: Tensor, source: Tensor, target: Tensor, num_nodes: int) -> Tensor:
    """Each node's smallest fellow member, by hooking trees together and halving their depth."""
    nodes = torch.arange(num_nodes, device=joined.device)[:, None]
    labels = nodes.expand(len(joined), -1, joined.shape[-1])
    while True:
        first, second = labels.index_select(1, source), labels.index_select(1, target)
        if not (joined & (first != second)).any():
            return labels
        high = torch.maximum(first, second)
        labels = labels.scatter_reduce(1, high, first.minimum(second).where(joined, high), "amin")
        while not (parents := labels.gather(1, labels)).equal(labels):
            labels = parents


def _times(matrices: Tensor, vectors: Tensor) -> Tensor:
    return (matrices * vectors[..., None, :]).sum(-1)


def _largest(values: Tensor) -> Tensor:
    return values.abs().amax((1, 2), keepdim=True)


def _norm(values: Tensor, weight: Tensor | float) -> Tensor:
    return (weight * values.square()).sum((1, 2), keepdim=True).sqrt()

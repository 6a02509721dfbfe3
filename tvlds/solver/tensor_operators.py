"""The solvers as PyTorch operators, `torch.ops.tvlds`, with their shape and batching rules.

Whatever reads a tensor's values happens inside an operator, the checks included, so that a
compiler or `vmap` never meets it. Results are contiguous and in float64. `implicit` adds the
derivatives, and `tvlds.functional` prepares the arguments.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tvlds import solver
from tvlds.arguments import check_finite
from tvlds.graph.edges import Graph, as_array
from tvlds.solver.chain import chain_prox, lists_a_chain
from tvlds.solver.checks import checked_lam
from tvlds.solver.tensor import Method
from tvlds.solver.tensor_gram import CheckedGram


@torch.library.custom_op("tvlds::tv_prox", mutates_args=())
def tv_prox(
    y: Tensor,
    edge_index: Tensor,
    lam: Tensor,
    edge_weight: Tensor | None = None,
    backend: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
) -> Tensor:
    """`tvlds.tv_prox` for y, [nodes, ...], and lam, [...], both in float64."""
    method, penalties = Method(backend, tol, max_iter), checked_lam(lam, lam.shape).ravel()
    if not y.is_cpu or method != Method():  # Otherwise the solver checks y as it reads it.
        check_finite(y, "y")
    elif edge_weight is None and y.numel() and lists_a_chain(edge_index, len(y)):
        direct = chain_prox(as_array(y).reshape(len(y), -1), penalties)
        if direct.converged:
            return torch.from_numpy(np.ascontiguousarray(direct.coef.reshape(y.shape)))
    graph = Graph.from_edge_index(edge_index, len(y), edge_weight)
    if not y.numel():
        return y.new_empty(y.shape)
    coef, _ = method.minimise(None, y.reshape(len(y), -1, 1), graph, lam.reshape(-1, 1))
    return _fresh(coef.reshape(y.shape))


@torch.library.custom_op("tvlds::solve", mutates_args=())
def solve(
    gram: Tensor,
    cross: Tensor,
    edge_index: Tensor,
    lam: Tensor,
    edge_weight: Tensor | None = None,
    backend: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
) -> Tensor:
    """`tvlds.solve` for cross, and lam, [..., dim, features], in float64.

    `gram` keeps its dtype, which says how much of it is rounding.
    """
    method, nodes = Method(backend, tol, max_iter), cross.shape[-3]
    for name, sums in (("gram", gram), ("cross", cross)):
        check_finite(sums, name, "Leave transitions with a gap out of the sums.")
    checked_lam(lam, lam.shape)
    graph = Graph.from_edge_index(edge_index, nodes, edge_weight)
    if not cross.numel():
        return cross.new_empty(cross.shape)
    checked = CheckedGram(gram)
    rows = _to_rows(checked.project(cross))
    metric = _gram_of_rows(checked.matrices, cross.shape[-2])
    coef, _ = method.minimise(metric, rows, graph, nodes * lam.reshape(rows.shape[1:]))
    return _from_rows(coef, cross)


@torch.library.custom_op("tvlds::solve_on_groups", mutates_args=())
def solve_on_groups(
    gram: Tensor | None,
    rhs: Tensor,
    edge_index: Tensor,
    lam: Tensor,
    edge_weight: Tensor | None,
    coef: Tensor,
) -> Tensor:
    """Solve gram u = rhs among the u that are constant on the fused groups of `coef`.

    Shapes are those of `solve`. A `gram` of None is the identity, with one feature.
    """
    if not rhs.numel():
        return rhs.new_empty(rhs.shape)
    nodes, rows = rhs.shape[-3], _to_rows(rhs)
    graph = Graph.from_edge_index(edge_index, nodes, edge_weight)
    if gram is None:
        metric = rhs.new_ones(nodes, 1, 1)
    else:
        metric = _gram_of_rows(CheckedGram(gram).matrices, rhs.shape[-2])
    groups, penalties = as_array(_to_rows(coef)), lam.reshape(rows.shape[1:])
    found = solver.solve_on_groups(metric, groups, graph, penalties, rows)
    return _from_rows(torch.from_numpy(found).to(rhs), rhs)


def _to_rows(values: Tensor) -> Tensor:
    """The rows of A are independent problems, so further samples are just further rows."""
    return values.movedim(-3, 0).flatten(1, -2)


def _from_rows(rows: Tensor, like: Tensor) -> Tensor:
    return _fresh(rows.reshape(like.movedim(-3, 0).shape).movedim(0, -3))


def _gram_of_rows(gram: Tensor, dim: int) -> Tensor:
    samples = gram.reshape(-1, *gram.shape[-3:])
    return samples[0] if len(samples) == 1 else samples.repeat_interleave(dim, dim=0)


def _fresh(result: Tensor) -> Tensor:
    """An operator's result must not be a view, and must have the strides that it declares."""
    return result.clone(memory_format=torch.contiguous_format)


def _like_first(first: Tensor, *rest: Any) -> Tensor:
    return first.new_empty(first.shape)


def _like_second(first: Tensor | None, second: Tensor, *rest: Any) -> Tensor:
    return second.new_empty(second.shape)


def _batched(
    operator: Callable[..., Tensor],
    axis: int,
    graph_at: tuple[int, int],
    info: Any,
    in_dims: tuple[int | None, ...],
    *arguments: Any,
) -> tuple[Tensor, int]:
    """Solve a batch in one call, along `axis`; or one by one, if each sample has its own graph.

    `graph_at` holds the positions of edge_index and edge_weight.
    """
    size, pairs = info.batch_size, list(zip(arguments, in_dims, strict=False))
    if any(dim is not None for at, dim in enumerate(in_dims) if at in graph_at):
        samples = (
            [each if dim is None else each.select(dim, index) for each, dim in pairs]
            for index in range(size)
        )
        return torch.stack([operator(*sample) for sample in samples]), 0
    stacked = list(arguments)
    for at, (each, dim) in enumerate(pairs):
        if isinstance(each, Tensor) and at not in graph_at:
            full = each.expand(size, *each.shape) if dim is None else each
            stacked[at] = full.movedim(dim or 0, axis)
    result = operator(*stacked)
    return result, axis % result.ndim


tv_prox.register_fake(_like_first)
solve.register_fake(_like_second)
solve_on_groups.register_fake(_like_second)
tv_prox.register_vmap(partial(_batched, tv_prox, -1, (1, 3)))
solve.register_vmap(partial(_batched, solve, 0, (2, 4)))
solve_on_groups.register_vmap(partial(_batched, solve_on_groups, 0, (2, 4)))

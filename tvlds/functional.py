"""The exact fit and the proximal operator as differentiable functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from tvlds.aliases import Array, Edges, Lam, Weights
from tvlds.arguments import as_lam, as_real, as_tensor, can_read
from tvlds.errors import InputError
from tvlds.graph.edges import edge_list
from tvlds.solver import implicit
from tvlds.solver.tensor import Method, precise


def solve(
    gram: Array,
    cross: Array,
    edge_index: Edges,
    lam: Lam,
    edge_weight: Weights = None,
    *,
    backend: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
) -> Any:
    """The exact fit from per-node statistics, with exact gradients.

        argmin (1 / m) Σ_l (tr(A_l gram_l A_lᵀ) / 2 − ⟨cross_l, A_l⟩) + λ Σ_edges w ‖A_l − A_k‖₁

    Derivatives in `gram`, `cross`, `lam` and `edge_weight` come from implicit differentiation, in
    reverse and forward mode. It works under `torch.compile` and the transforms of `torch.func`.

    Args:
        gram: Σ z zᵀ, [..., nodes, features, features]. Leading axes are separate problems.
        cross: Σ y zᵀ, [..., nodes, dim, features]
        edge_index: [2, edges], or a sparse adjacency matrix whose values are the weights
        lam: a number, or a tensor that broadcasts to [..., dim, features]
        edge_weight: [edges], non-negative
        backend: "compiled" runs on the CPU, and "tensor" on the tensors' device. "auto" takes
            "tensor" on an accelerator, and "compiled" on the CPU or if "tensor" does not converge.
        tol, max_iter: the relative KKT residual to reach, and the iterations allowed for it

    Returns:
        A, with the shape, dtype and device of `cross`; an array if no tensor went in.

    Raises:
        InputError: if a shape is wrong, or a value is not finite or wrongly negative.
        ConvergenceError: if the solver stops short of `tol`.
    """
    Method(backend, tol, max_iter)
    give_tensor = _any_tensor(gram, cross, lam, edge_weight)
    gram, like = as_real(gram, "gram"), as_real(cross, "cross")
    _check_statistics(gram, like)
    *batch, nodes, dim, features = like.shape
    cross = precise(like)
    index, weight = _edge_tensors(edge_index, edge_weight, cross, nodes)
    lam = _precise_like(as_lam(lam, (*batch, dim, features)), cross)
    coef = implicit.solve(gram.to(cross.device), cross, index, lam, weight, backend, tol, max_iter)
    return _result(coef, like, give_tensor)


def tv_prox(
    y: Array | Sequence[float],
    edge_index: Edges,
    lam: Lam,
    edge_weight: Weights = None,
    *,
    backend: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
) -> Any:
    """Denoise a signal on a graph: argmin ‖a − y‖² / 2 + λ Σ_edges w ‖a_l − a_k‖₁.

    It is differentiable in `y`, `lam` and `edge_weight`. The other arguments are those of `solve`.

    Args:
        y: [nodes, ...]
        lam: a number, or a tensor that broadcasts to one node's values

    Returns:
        a, with the shape, dtype and device of `y`; an array if no tensor went in.

    Raises:
        InputError, ConvergenceError: as `solve` does.

    Example:
        >>> tv_prox(torch.tensor([0.0, 1.0, 5.0]), [[0, 1], [1, 2]], lam=1.0)
        tensor([1., 1., 4.])
    """
    Method(backend, tol, max_iter)
    give_tensor = _any_tensor(y, lam, edge_weight)
    like = as_real(y, "y")
    if like.ndim == 0:
        raise InputError("y is a single number, but it must have shape [nodes, ...].")
    y = precise(like)
    index, weight = _edge_tensors(edge_index, edge_weight, y, len(y))
    lam = _precise_like(as_lam(lam, y.shape[1:]), y)
    coef = implicit.tv_prox(y, index, lam, weight, backend, tol, max_iter)
    return _result(coef, like, give_tensor)


def _edge_tensors(
    edge_index: Edges, edge_weight: Weights, like: Tensor, nodes: int
) -> tuple[Tensor, Tensor | None]:
    """The graph as the operators take it. They check it."""
    edges, weight = edge_list(edge_index, edge_weight, nodes)
    try:
        index = as_tensor(edges)
    except (TypeError, ValueError) as error:
        given = "None" if edges is None else "not an array of numbers"
        raise InputError(
            f"edge_index is {given}. Give the edges as a [2, edges] array of node ids."
        ) from error
    index = index if index.numel() else torch.zeros(2, 0, dtype=torch.int64)
    return index, None if weight is None else _precise_like(as_real(weight, "edge_weight"), like)


def _precise_like(tensor: Tensor, like: Tensor) -> Tensor:
    return precise(tensor).to(like.device)


def _check_statistics(gram: Tensor, cross: Tensor) -> None:
    if cross.ndim < 3:
        raise InputError(
            f"cross must have shape [..., nodes, dim, features], not {list(cross.shape)}."
        )
    shape = [*cross.shape[:-2], cross.shape[-1], cross.shape[-1]]
    if list(gram.shape) != shape:
        raise InputError(
            f"gram has shape {list(gram.shape)}, but with cross of shape {list(cross.shape)} it "
            f"must be {shape}: [..., nodes, features, features]."
        )


def _any_tensor(*values: Any) -> bool:
    return any(isinstance(each, Tensor) for each in values)


def _result(coef: Tensor, like: Tensor, give_tensor: bool) -> Any:
    # The backward pass reads the solution, so the caller gets a copy that is safe to change.
    saved = coef.requires_grad or not can_read(coef)
    coef = coef.to(like.dtype, copy=saved).to(like.device)
    return coef if give_tensor or coef.requires_grad else coef.numpy()

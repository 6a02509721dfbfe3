"""The exact fit and the proximal operator as differentiable functions."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor

from tvlds.arguments import as_lam, as_real, check_finite
from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.graph.edges import as_array
from tvlds.solver.implicit import ExactSolution, WellPosed
from tvlds.solver.proximal import chain_prox, lists_a_chain
from tvlds.solver.tensor import Method, precise


def solve(
    gram: Any,
    cross: Any,
    edge_index: Any,
    lam: Any,
    edge_weight: Any = None,
    *,
    backend: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
) -> Any:
    """The exact fit from per-node statistics, with exact gradients.

        argmin (1 / m) Σ_l (tr(A_l gram_l A_lᵀ) / 2 − ⟨cross_l, A_l⟩) + λ Σ_edges w ‖A_l − A_k‖₁

    Gradients reach `gram`, `cross`, `lam` and `edge_weight`, by implicit differentiation.

    Args:
        gram: Σ z zᵀ, [..., nodes, features, features]. Leading axes are separate problems.
        cross: Σ y zᵀ, [..., nodes, dim, features]
        edge_index: [2, edges]
        lam: a number, or a tensor that broadcasts to [..., dim, features]
        edge_weight: [edges], non-negative
        backend: "compiled" runs on the CPU, and "tensor" on the tensors' device. "auto" takes
            "tensor" on an accelerator, and "compiled" on the CPU or if "tensor" does not converge.
        tol, max_iter: the relative KKT residual to reach, and the iterations allowed for it

    Returns:
        A, with the shape, dtype and device of `cross`; an array if no tensor went in.

    Raises:
        ConvergenceError: if the solver stops short of `tol`.
    """
    method = Method(backend, tol, max_iter)
    give_tensor = _any_tensor(gram, cross, lam, edge_weight)
    gram, like = as_real(gram, "gram"), as_real(cross, "cross")
    _check_statistics(gram, like)
    *batch, nodes, dim, features = like.shape
    graph = Graph.from_edge_index(edge_index, nodes, edge_weight)
    lam = as_lam(lam, (*batch, dim, features))
    if not like.numel():
        return _result(like.clone(), like, give_tensor)

    gram, cross = WellPosed.apply(gram.to(like.device), like)
    # The rows of A are independent problems, so further samples are just further rows.
    samples = like.shape[:-3].numel()
    gram = gram.reshape(samples, nodes, features, features)
    gram = gram[0] if samples == 1 else gram.repeat_interleave(dim, dim=0)
    rows = cross.movedim(-3, 0).reshape(nodes, -1, features)
    coef = _minimise(gram, rows, nodes * precise(lam), graph, edge_weight, method)
    coef = coef.reshape(nodes, *batch, dim, features).movedim(0, -3)
    return _result(coef, like, give_tensor)


def tv_prox(
    y: Any,
    edge_index: Any,
    lam: Any,
    edge_weight: Any = None,
    *,
    backend: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
) -> Any:
    """Denoise a signal on a graph: argmin ‖a − y‖² / 2 + λ Σ_edges w ‖a_l − a_k‖₁.

    Gradients reach `y`, `lam` and `edge_weight`. The other arguments are those of `solve`.

    Args:
        y: [nodes, ...]
        lam: a number, or a tensor that broadcasts to one node's values

    Returns:
        a, with the shape, dtype and device of `y`; an array if no tensor went in.
    """
    method = Method(backend, tol, max_iter)
    give_tensor = _any_tensor(y, lam, edge_weight)
    y = as_real(y, "y")
    if y.ndim == 0:
        raise InputError("y is a single number, but it must have shape [nodes, ...].")
    if not y.is_cpu or method != Method():  # Otherwise the solver checks y as it reads it.
        check_finite(y, "y")
    lam = as_lam(lam, y.shape[1:])
    plain = y.is_cpu and method == Method() and not (y.requires_grad or lam.requires_grad)
    if plain and edge_weight is None and y.numel() and lists_a_chain(edge_index, len(y)):
        direct = chain_prox(
            y.double().reshape(len(y), -1).numpy(), as_array(lam).astype(float).ravel()
        )
        if direct.converged:
            return _result(torch.from_numpy(direct.coef).reshape(y.shape), y, give_tensor)
    graph = Graph.from_edge_index(edge_index, len(y), edge_weight)
    if not y.numel():
        return _result(y.clone(), y, give_tensor)
    rows = precise(y).reshape(len(y), -1, 1)
    coef = _minimise(None, rows, precise(lam), graph, edge_weight, method)
    return _result(coef.reshape(y.shape), y, give_tensor)


def _minimise(
    gram: Tensor | None, cross: Tensor, lam: Tensor, graph: Graph, edge_weight: Any, method: Method
) -> Tensor:
    weight = None
    if isinstance(edge_weight, Tensor) and edge_weight.requires_grad:
        weight = _mean_of_repeats(precise(edge_weight), graph).to(cross.device)
    lam = lam.to(cross.device).reshape(cross.shape[1:])
    return ExactSolution.apply(gram, cross, lam, weight, graph, method)


def _mean_of_repeats(edge_weight: Tensor, graph: Graph) -> Tensor:
    """`graph.weight`, as a differentiable function of the weights that the graph was built from."""
    slots = graph.origin + 1  # slot 0 collects the self-loops
    repeats = edge_weight.new_tensor(np.bincount(slots, minlength=1))
    index = torch.from_numpy(slots).to(edge_weight.device)
    return torch.zeros_like(repeats).index_add(0, index, edge_weight)[1:] / repeats[1:]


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
    for name, sums in (("gram", gram), ("cross", cross)):
        check_finite(sums, name, "Leave transitions with a gap out of the sums.")


def _any_tensor(*values: Any) -> bool:
    return any(isinstance(each, Tensor) for each in values)


def _result(coef: Tensor, like: Tensor, give_tensor: bool) -> Any:
    coef = coef.to(like.dtype).to(like.device).contiguous()
    return coef if give_tensor else coef.numpy()

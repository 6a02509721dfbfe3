"""Gram matrices as they arrive from a caller: check them, and undo the damage of rounding."""

from __future__ import annotations

import torch
from torch import Tensor

from tvlds.errors import InputError
from tvlds.solver.tensor import precise

# Asymmetry or negative curvature past this, relative to the diagonal, is a mistake, not rounding.
ROUNDING_LIMIT = 1e-3


class CheckedGram:
    """Symmetric, positive semidefinite matrices, [..., nodes, features, features], in float64.

    A sum of z zᵀ is semidefinite, and a sum of y zᵀ lies in its range. With too few transitions
    their rounded values are and do not, least of all in float32, and the problem that they pose
    has no minimum. So eigenvalues at the level of rounding become zero, and `project` removes
    those directions from the linear term. Regular matrices pass unchanged.
    """

    def __init__(self, gram: Tensor) -> None:
        features = gram.shape[-1]
        noise = 2 * features * torch.finfo(gram.dtype).eps
        limit = max(ROUNDING_LIMIT, noise)
        gram = precise(gram)
        size = gram.diagonal(dim1=-2, dim2=-1).abs().sqrt()
        used = size > 0
        size = size.where(used, 1)
        outer = size[..., :, None] * size[..., None, :]
        unit = gram / outer
        _refuse(((unit - unit.mT).abs() > limit).flatten(-2).any(-1), "is not symmetric")
        self.matrices = (gram + gram.mT) / 2
        identity = torch.eye(features, dtype=gram.dtype, device=gram.device)
        singular = torch.linalg.cholesky_ex(unit - noise * identity).info > 0
        self._singular = singular if singular.any() else None
        if self._singular is None:
            return

        values, vectors = torch.linalg.eigh(unit[singular])
        negative = singular.masked_scatter(singular, values[:, 0] < -limit)
        _refuse(negative, "has a negative eigenvalue")
        null = vectors * (values <= noise)[:, None]
        size, used = size[singular][:, None], used[singular][:, None]
        rounding = (null * values[:, None]) @ null.mT * outer[singular]
        # A feature that is zero throughout must stay exactly so.
        self.matrices[singular] -= (rounding + rounding.mT) / 2 * (used & used.mT)
        self._projector = (identity - null @ null.mT * size / size.mT) * (used & used.mT)

    def restricted(self, columns: Tensor) -> CheckedGram:
        """The matrices of some of the features."""
        return CheckedGram(self.matrices[..., columns, :][..., columns])

    def project(self, cross: Tensor) -> Tensor:
        """The part of `cross`, [..., nodes, dim, features], in the range of its node's matrix."""
        cross = precise(cross)
        if self._singular is None:
            return cross
        return cross.index_put((self._singular,), cross[self._singular] @ self._projector)


def _refuse(bad: Tensor, cause: str) -> None:
    if bad.any():
        raise InputError(
            f"gram{bad.nonzero()[0].tolist()} {cause}, so it is no sum of z zᵀ. "
            "Are gram and cross swapped?"
        )

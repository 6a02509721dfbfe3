"""The invertible change of units between a user's data and what the model is fitted on."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from tvlds.errors import InputError

CENTERS = ("node", "global", "none")
# A series whose size differs from the median node's by this factor gets a scale of its own.
# One that owes its size to a few peaks, as dust storms make them, needs the larger factor.
OWN_SCALE_RATIO, PEAKED_RATIO = 20.0, 100.0
FEWEST_VALUES = 5  # to call a series small


@dataclass(frozen=True, eq=False)
class Transform:
    """y = (g(x) − offset) / scale, where g is the identity or a signed logarithm.

    The map is increasing in every entry, so `inverse` carries quantiles, and with them the ends
    of an interval, back to the user's units. NaN stays NaN.

    Attributes:
        offset: [nodes, dim]
        scale: [dim]. Shared by all nodes, so that neighbours' coefficients stay comparable.
        log: whether g(x) = sign(x) log(1 + |x|), which also takes zero and negative readings.
        node_scale: a further factor of the scale, [nodes, dim]; None if it is 1 everywhere.
    """

    offset: Tensor
    scale: Tensor
    log: bool = False
    node_scale: Tensor | None = None

    @classmethod
    def identity(cls, num_nodes: int, dim: int) -> Transform:
        """The transform that changes nothing."""
        offset = torch.zeros(num_nodes, dim, dtype=torch.float64)
        return cls(offset, torch.ones(dim, dtype=torch.float64))

    @classmethod
    def fit(
        cls,
        train: Tensor,
        center: str = "node",
        scale: bool = True,
        log: bool = False,
        *,
        later: Tensor | None = None,
    ) -> Transform:
        """Estimate the transform from training data.

        Args:
            train: [nodes, time, dim], NaN where missing.
            center: subtract each node's own mean ("node"), the mean over all nodes ("global")
                or nothing ("none"). A node without data takes the mean over all nodes.
            scale: divide each variable by its root mean square after centring. A node that is
                20 times larger or smaller than the median node is divided by its own.
            log: take the signed logarithm first.
            later: the validation period. Only a series with no value in `train` is read from it,
                and only for its own offset and scale.
        """
        if center not in CENTERS:
            raise InputError(f"center must be one of {', '.join(CENTERS)}, not {center!r}.")
        num_nodes, steps, dim = train.shape
        transform = replace(cls.identity(num_nodes, dim), log=log)
        if center == "none" and not scale:
            return transform

        if later is not None and (empty := train.isnan().all(dim=1, keepdim=True)).any():
            train = torch.cat([train, later.where(empty, torch.nan)], dim=1)
        values = transform(train.double())
        offset = transform.offset
        if center != "none":
            overall = values[:, :steps].nanmean(dim=(0, 1)).nan_to_num().expand(num_nodes, dim)
            own = values.nanmean(dim=1) if center == "node" else overall
            offset = torch.where(own.isnan(), overall, own)
        if not scale:
            return replace(transform, offset=offset)
        squares = (values - offset[:, None]).square_()
        size = squares.nanmean(dim=1).sqrt()
        far = _far_from_the_median(values, size, offset)
        squares.masked_fill_(far[:, None], torch.nan)
        spread = squares[:, :steps].nanmean(dim=(0, 1)).sqrt()
        # Centring a constant variable leaves rounding error, which must not be blown up.
        varies = spread > 1e-12 * offset.masked_fill(far, 0).abs().amax(dim=0)
        spread = torch.where(varies, spread, 1.0)
        return cls(offset, spread, log, torch.where(far, size / spread, 1.0) if far.any() else None)

    @property
    def scales(self) -> Tensor:
        """What each series is divided by, [nodes, dim]."""
        shared = self.scale.expand_as(self.offset)
        return shared if self.node_scale is None else shared * self.node_scale

    @property
    def is_identity(self) -> bool:
        return not (self.log or self.offset.any() or (self.scales != 1).any())

    def __call__(self, x: Tensor) -> Tensor:
        """Map [..., nodes, time, dim] to the model's units. The identity returns `x` itself."""
        if self.is_identity:
            return x
        if self.log:
            x = signed_log(x)
        return (x - self.offset.to(x)[:, None]).div_(self.scales.to(x)[:, None])

    def inverse(self, y: Tensor) -> Tensor:
        """Map [..., nodes, time, dim] back to the user's units."""
        if self.is_identity:
            return y
        x = torch.addcmul(self.offset.to(y)[:, None], y, self.scales.to(y)[:, None])
        return x.sign() * x.abs().expm1() if self.log else x

    def select(self, nodes: Tensor | slice) -> Transform:
        """The transform of some of the nodes, in the given order."""
        own = None if self.node_scale is None else self.node_scale[nodes]
        return replace(self, offset=self.offset[nodes], node_scale=own)

    def state_dict(self) -> dict[str, Any]:
        """Tensors and plain values from which `Transform(**state)` rebuilds the transform."""
        own = {} if self.node_scale is None else {"node_scale": self.node_scale}
        return {"offset": self.offset, "scale": self.scale, "log": self.log, **own}


def signed_log(x: Tensor) -> Tensor:
    """sign(x) log(1 + |x|)"""
    return x.sign() * x.abs().log1p()


def _far_from_the_median(values: Tensor, size: Tensor, offset: Tensor) -> Tensor:
    """The series, [nodes, dim], whose root mean square `size` is unlike the median node's."""
    size = torch.where(size > 1e-12 * offset.abs(), size, torch.nan)
    typical = size.nanmedian(dim=0).values
    node, variable = ((size / typical).log().abs() > math.log(OWN_SCALE_RATIO)).nonzero().T
    series, ratio = values[node, :, variable], (size / typical)[node, variable]
    deviations = (series - offset[node, variable, None]).abs()
    usual = deviations.nanmedian(dim=1).values / typical[variable]
    small = (ratio < 1) & ((~series.isnan()).sum(dim=1) >= FEWEST_VALUES)
    far = torch.zeros_like(size, dtype=torch.bool)
    far[node, variable] = small | (usual > OWN_SCALE_RATIO / 2) | (ratio > PEAKED_RATIO)
    return far

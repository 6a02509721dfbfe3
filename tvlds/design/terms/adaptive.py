"""An average of all simple forecasts that follows their recent errors, after Bates and Granger."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from tvlds.design.past import LARGEST_SCORE, Past, importance
from tvlds.design.running import discounted_sum, divide, root
from tvlds.design.terms.base import ForecastTerm, Traits

# Errors older than this many spans do not count.
WINDOW_SPANS = 4
# The weights are equal at first, and half as sharp as they can be after this many horizons.
PRIOR_HORIZONS = 3


@dataclass(frozen=True)
class AdaptiveAverage(ForecastTerm, kind="adaptive_average"):
    """Each forecast weighs its recent squared error over the network, to the power −`sharpness`.

    Nothing in it is fitted, so it also serves in conditions that training never showed.

    Attributes:
        horizon: at which the errors are measured
    """

    horizon: int
    span: int = 8
    sharpness: float = 16.0

    group = "recently best forecasts"
    combines = True

    @classmethod
    def propose(cls, traits: Traits) -> list[AdaptiveAverage]:
        return [cls((traits.steps + 1) // 2)]

    def names(self, variables: Sequence[str]) -> list[str]:
        return [f"{variables[0]} adaptive average"]

    def ahead(self, past: Past) -> list[Tensor]:
        if (key := (self, past.layout.origins.tobytes())) not in past.of_panel:
            past.of_panel[key] = self._weights(past)
        weights, mean = past.of_panel[key], past.last
        forecasts = (column for _, columns in past.forecasts for column in columns)
        for index, column in enumerate(forecasts, 1):
            mean = torch.addcmul(mean, column - past.last, weights[..., index, None])
        return [mean]

    def _weights(self, past: Past) -> Tensor:
        """Of the last value and then of each forecast, [..., 1, origins, forecasts + 1]."""
        origins, window = past.layout.origins - self.horizon, WINDOW_SPANS * self.span
        if origins[-1] < 0:
            count = 1 + sum(len(columns) for _, columns in past.forecasts)
            return past.values.new_full((1, len(origins), count), 1 / count)
        first = max(origins[0] - window + 1, 0)
        errors = self._errors(past, np.arange(first, origins[-1] + 1))
        errors = divide(errors, root(errors.mean(-2, keepdim=True)))  # one storm must not decide
        both = torch.cat([errors, (errors.sum(-2, keepdim=True) > 0).to(errors)], dim=-2)
        discount = 1 - 1 / self.span
        sums = pad(discounted_sum(both, discount), (1, 0))
        now, before = ((each - first + 1).clip(0) for each in (origins, origins - window))
        sums = (sums[..., now] - discount**window * sums[..., before]).clamp(min=1e-9)
        errors, seen = sums[..., :-1, :], sums[..., -1:, :]
        power = self.sharpness * seen / (seen + PRIOR_HORIZONS * self.horizon)
        return (-power * errors.log()).softmax(-2).mT[..., None, :, :]

    def _errors(self, past: Past, origins: np.ndarray) -> Tensor:
        """The panel's mean squared errors from earlier origins, [..., forecasts + 1, origins]."""
        earlier = past.earlier(origins, self.horizon)

        def at_panel(values: Tensor) -> Tensor:
            return values[..., 0].index_select(-2, past.panel)

        outcome, seen = (
            at_panel(earlier.at(each, -self.horizon)) for each in (past.observed, past.counted)
        )
        scale = at_panel(earlier.scale)
        weight = seen * importance(scale, dim=-2)
        weight, unit = (
            divide(weight, weight.sum(-2, keepdim=True)),
            divide(torch.ones_like(scale), scale),
        )
        errors = []
        for columns in [[earlier.last], *(term(earlier) for term, _ in past.forecasts)]:
            scores = (torch.stack([at_panel(each) for each in columns]) - outcome) * unit
            errors.append((scores.square().clamp(max=LARGEST_SCORE**2) * weight).sum(-2))
        return torch.cat(errors).movedim(0, -2)

"""Regressors from a node's other variables, and from inputs that are known ahead."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from tvlds.design.past import LARGEST_SCORE, LONG_RUN_SPAN, Past
from tvlds.design.running import divide
from tvlds.design.terms.base import ForecastTerm, Traits

INPUTS = "inputs"
MOST_VARYING = 3


@dataclass(frozen=True)
class OtherVariables(ForecastTerm, kind="other_variables"):
    """Each other variable's departure from its long-run mean, and its last change."""

    labels: tuple[str, ...]

    group, forecasts = "other variables", False

    @classmethod
    def propose(cls, traits: Traits) -> list[OtherVariables]:
        return [cls(tuple(traits.others))] if traits.others else []

    def names(self, variables: Sequence[str]) -> list[str]:
        return [f"{label} {kind}" for label in self.labels for kind in ("departure", "change")]

    def ahead(self, past: Past) -> list[Tensor]:
        return [
            past.scale * other.scores(other.last - reference)
            for other in past.others
            for reference in (other.mean(LONG_RUN_SPAN), other.lag(1))
        ]

    @property
    def varying(self) -> dict[int, str]:
        labels = self.labels[:MOST_VARYING]
        return {2 * index: f"response to {label}" for index, label in enumerate(labels)}


@dataclass(frozen=True)
class DelayedInputs(ForecastTerm, kind="delayed_inputs"):
    """Each input's departure from its long-run mean, at the target and the two steps before.

    An input's immediate effect is taken out of the series beforehand. These columns add what
    comes later.
    """

    labels: tuple[str, ...]

    group, forecasts = INPUTS, False

    @classmethod
    def propose(cls, traits: Traits) -> list[DelayedInputs]:
        return [cls(tuple(traits.inputs))] if traits.inputs else []

    def names(self, variables: Sequence[str]) -> list[str]:
        times = "t", "t-1", "t-2"
        return [f"{label} departure[{time}]" for label in self.labels for time in times]

    def ahead(self, past: Past) -> list[Tensor]:
        targets = torch.from_numpy(past.layout.targets).to(past.values.device)
        columns = []
        for series in past.inputs:
            known = series[..., : past.values.shape[-1]]
            mean = past.smooth(known, LONG_RUN_SPAN, past.counted)
            variance = past.smooth(known.square(), LONG_RUN_SPAN, past.counted) - mean.square()
            spread = variance.clamp(min=1e-200).sqrt() * (variance > 1e-12 * mean.square())
            for delay in range(3):
                score = divide(series[..., (targets - delay).clamp(min=0)] - mean, spread)
                columns.append(past.scale * score.clamp(-LARGEST_SCORE, LARGEST_SCORE))
        return columns

"""Everything that tuning chose, and the fit that follows from it on any statistics."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from torch.nn.functional import pad

from tvlds.design.moments import Moments
from tvlds.design.regressors import Regressors
from tvlds.errors import InputError
from tvlds.estimators.tuning.backfit import Backfit
from tvlds.estimators.tuning.regression import Regression
from tvlds.estimators.tuning.shared import MEANS, Pooled
from tvlds.estimators.tuning.smoothers import KINDS, Smoother, Smoothing
from tvlds.graph import Graph

VERSION = 1
SWEEPS = 4
_Key = TypeVar("_Key", Pooled, Smoother)
_STORED_FIELDS = {Pooled: ("level", "lags"), Smoother: ("kind", "lam", "width")}


@dataclass(frozen=True, eq=False)
class RowPlan:
    """The weights of the pooled models, and those of the smoothers of each feature that varies."""

    shared: dict[Pooled, float]
    varying: dict[int, dict[Smoother, float]]


@dataclass(frozen=True, eq=False)
class Plan:
    """An estimator with nothing left to choose. It holds nothing per node or per edge."""

    lags: int
    bias: bool
    rows: list[RowPlan]

    @property
    def regressors(self) -> Regressors:
        return Regressors.autoregressive(len(self.rows), self.lags, self.bias)

    def fit(self, moments: Moments, smoothing: Smoothing) -> np.ndarray:
        """Coefficients [nodes, dim, features], from moments that were summed with a bias."""
        coef = []
        for row, plan in zip(Regression.rows([moments]), self.rows, strict=True):
            state = Backfit(row, plan.shared, self.bias)
            for _ in range(SWEEPS if plan.varying else 0):
                for feature, weights in plan.varying.items():
                    index = state.features.index(feature)
                    state.set(index, smoothing.apply(weights, *state.problem(index)))
                state.refit_shared()
            coef.append(state.coef[0] if self.bias else state.coef[0, :, :-1])
        return np.stack(coef, axis=1)

    def describe(self) -> str:
        dim = len(self.rows)
        varying = sum(len(row.varying) for row in self.rows)
        return (
            f"{self.lags} lag{'s' * (self.lags > 1)}, {'a' if self.bias else 'no'} bias; "
            f"{varying} of {dim * self.regressors.width} terms smoothed over the graph, "
            "the others pooled."
        )

    def settings(self) -> dict[str, Any]:
        """Plain values, for a model file."""
        rows = [
            {
                "shared": _records(row.shared),
                "varying": [
                    {"feature": feature, "smoothers": _records(weights)}
                    for feature, weights in row.varying.items()
                ],
            }
            for row in self.rows
        ]
        return {
            "version": VERSION,
            "description": self.describe(),
            "lags": self.lags,
            "bias": self.bias,
            "rows": rows,
        }

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> Plan:
        if settings.get("version") != VERSION:
            raise InputError(
                f"These tuned settings have version {settings.get('version')!r}, but this tvlds "
                f"reads version {VERSION}. Upgrade tvlds, or tune again."
            )
        try:
            rows = [
                RowPlan(
                    _weights(row["shared"], Pooled, MEANS),
                    {
                        each["feature"]: _weights(each["smoothers"], Smoother, KINDS)
                        for each in row["varying"]
                    },
                )
                for row in settings["rows"]
            ]
            return cls(int(settings["lags"]), bool(settings["bias"]), rows)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"The tuned settings are damaged ({error!r}). Tune again.") from error


def refit(
    settings: dict[str, Any], moments: Moments, graph: Graph, start: np.ndarray | None = None
) -> np.ndarray:
    """Fit other statistics with the choices of a tuned fit: coefficients [nodes, dim, features].

    Args:
        settings: the fit's `settings`
        moments: summed with the fit's lags and bias, on any number of nodes
        start: has no effect; the result depends on the statistics alone
    """
    plan = Plan.from_settings(settings)
    gram, cross, energy, count = (each.detach().cpu().double() for each in moments.tensors())
    shape = [graph.num_nodes, len(plan.rows), plan.regressors.width]
    if list(cross.shape) != shape or moments.layout not in (None, (plan.lags, plan.bias)):
        raise InputError(
            f"The statistics have [nodes, dim, features] = {list(cross.shape)}, but the graph and "
            f"the settings need {shape}. Sum them with lags={plan.lags} and bias={plan.bias}."
        )
    if not plan.bias:  # Nothing reads the constant's column then.
        gram, cross = pad(gram, (0, 1, 0, 1)), pad(cross, (0, 1))
    padded = Moments(gram, cross, energy, count, layout=(plan.lags, True))
    return plan.fit(padded, Smoothing(graph))


def _records(weights: Mapping[_Key, float]) -> list[dict[str, Any]]:
    return [
        dict(zip(_STORED_FIELDS[type(key)], key, strict=True), weight=weight)
        for key, weight in weights.items()
    ]


def _weights(
    records: list[dict[str, Any]], kind: type[_Key], names: tuple[str, ...]
) -> dict[_Key, float]:
    weights = {kind(*(each[f] for f in _STORED_FIELDS[kind])): each["weight"] for each in records}
    if not weights or any(key[0] not in names for key in weights):
        raise ValueError(f"expected some of {names}")
    return weights

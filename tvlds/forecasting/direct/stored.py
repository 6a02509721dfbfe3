"""A fit as the plain values of a model file, and back."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import nn

from tvlds.design.regressors import Regressors
from tvlds.forecasting.direct.equation import Equation, groups_of, varying_columns
from tvlds.forecasting.direct.fitting import Fit, Labels
from tvlds.forecasting.direct.preparation import Preparation
from tvlds.forecasting.direct.spread import SIGNS, Spread
from tvlds.forecasting.intervals import NORMAL_SCORES, Calibration
from tvlds.forecasting.plain import Stored

_SCALARS = "fault_threshold", "shift_threshold", "persistence"


def to_plain(fit: Fit) -> dict[str, Any]:
    equations = [
        {name: getattr(preparation, name) for name in (*_SCALARS, "leaders", "response")}
        | {
            name: getattr(equation, name)
            for name in ("horizons", "coef", "directions", "gains", "nonnegative", "shares")
        }
        | {
            "regressors": equation.regressors.state(),
            "error_weights": equation.spread.weights,
            "error_growth": equation.spread.growth,
            "quantiles": equation.spread.calibration.quantiles,
            "error_count": equation.spread.calibration.count,
        }
        for preparation, equation in zip(fit.preparations, fit.equations, strict=True)
    ]
    return {"equations": equations} | {
        name: getattr(fit, name) for name in ("typical_inputs", "faults", "transitions")
    }


def from_plain(stored: Stored, nodes: int, labels: Labels) -> Fit:
    """Undo `to_plain`.

    Raises:
        ValueError: if the arrays do not fit each other
    """
    if len(stored["equations"]) != len(labels.variables):
        raise ValueError("its equations do not fit its variables")
    preparations, equations, inputs = [], [], len(labels.inputs)
    for each in map(Stored, stored["equations"]):
        leaders = each.array("leaders", 3, each["leaders"].shape[-1])
        if leaders.size and not 0 <= leaders.min() <= leaders[:2].max() < nodes:
            raise ValueError("its leaders are not among its nodes")
        fault, shift, persistence = (float(each[name]) for name in _SCALARS)
        response = each.array("response", nodes, inputs)
        preparations.append(Preparation(fault, shift, persistence, leaders, response))
        equations.append(_equation(each, nodes))
    faults = stored.array("faults", 4, stored["faults"].shape[-1])
    typical, transitions = (
        stored.array("typical_inputs", nodes, inputs),
        stored.array("transitions", nodes),
    )
    return Fit(preparations, equations, typical, faults, transitions)


def _equation(stored: Stored, nodes: int) -> Equation:
    regressors, horizons = Regressors.from_state(stored["regressors"]), stored.array("horizons", -1)
    count, width, ways = len(horizons), regressors.width, 1 + len(varying_columns(regressors))
    quantiles = stored.array("quantiles", count, 1, len(NORMAL_SCORES))
    spread = Spread(
        horizons,
        stored.array("error_weights", count, SIGNS),
        stored.array("error_growth", count),
        Calibration(quantiles, stored.array("error_count", 1)),
    )
    return Equation(
        regressors,
        horizons,
        stored.array("coef", count, width),
        stored.array("directions", count, ways, width),
        stored.array("gains", nodes, ways),
        bool(stored["nonnegative"]),
        spread,
        stored.array("shares", count, len(groups_of(regressors))),
    )


def with_new_nodes(fit: Fit, neighbours: np.ndarray) -> Fit:
    """A copy in which each new node has the median coefficients of its `neighbours`, [new, k]."""

    def extended(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, np.median(values[neighbours], axis=1)])

    fit = copy.deepcopy(fit)
    for modules, name in ((fit.preparations, "response"), (fit.equations, "gains")):
        for module in modules:
            values = extended(getattr(module, name).detach().cpu().numpy())
            setattr(module, name, nn.Parameter(torch.from_numpy(values)))
    transitions = np.pad(fit.transitions, (0, len(neighbours)))
    return replace(fit, typical_inputs=extended(fit.typical_inputs), transitions=transitions)

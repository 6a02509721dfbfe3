"""The coefficients of a direct model as tables: its own, and the autoregression nearest to it."""

from __future__ import annotations

import numpy as np
import pandas as pd
import torch

from tvlds.design.regressors import Lags
from tvlds.forecasting.direct.choices import Choices
from tvlds.forecasting.direct.equation import WHOLE_CHANGE, varying_columns
from tvlds.forecasting.direct.fitting import Fit
from tvlds.forecasting.direct.preparation import Stretch
from tvlds.forecasting.observations import Network
from tvlds.forecasting.tables import long_table
from tvlds.graph.edges import as_array

# The one-step forecasts that summarise the model: at most, in all, and at least at each node.
MOST_ORIGINS, MOST_FORECASTS, FEWEST_ORIGINS = 500, 1_000_000, 30


@torch.no_grad()
def nearest_autoregression(fit: Fit, stretch: Stretch, lags: int) -> np.ndarray:
    """Regress each node's recent one-step forecasts, less the inputs' effects, on its last values.

    Returns:
        [nodes, dim, lags · dim + 1], in the order of `Regressors.autoregressive`
    """
    (nodes, steps), dim = stretch.series[0].shape, len(stretch.series)
    count = min(max(MOST_FORECASTS // nodes, FEWEST_ORIGINS), MOST_ORIGINS)
    origins, coef = np.arange(max(steps - count, 0), steps), np.zeros((nodes, dim, lags * dim + 1))
    for block in stretch.blocks(origins, np.array([1])):
        means = [
            each(block, index) - block.effects[index] for index, each in enumerate(fit.equations)
        ]
        lagged = [block.own(past.lag(lag)) for lag in range(lags) for past in block.pasts]
        both = torch.cat([*lagged, *means], dim=-1).numpy()
        weight = sum(block.own(past.count) >= 2 for past in block.pasts).bool().numpy()  # type: ignore[union-attr]
        centre = (both * weight).sum(1, keepdims=True) / weight.sum(1, keepdims=True).clip(1)
        z, y = np.split((both - centre) * weight, [lags * dim], axis=-1)
        size = np.linalg.norm(z, axis=1, keepdims=True)
        size[size <= 1e-12 * np.abs(centre[..., : lags * dim])] = np.inf
        z /= size
        slopes = np.linalg.solve(z.mT @ z + 1e-6 * np.eye(lags * dim), z.mT @ y) / size.mT
        intercept = centre[..., lags * dim :] - centre[..., : lags * dim] @ slopes
        coef[block.nodes[: block.size]] = np.concatenate([slopes, intercept], axis=1).mT
    return coef


def coefficient_table(
    fit: Fit, choices: Choices, autoregression: np.ndarray, network: Network
) -> pd.DataFrame:
    """One row per node and variable, for the first horizon.

    The lags, the inputs and the intercept give the linear model nearest to this one. The columns
    that start with "change: " are the model's own coefficients, for the change from the last value.
    """
    variables = [f"slog({name})" if choices.log else name for name in network.variables]
    *slopes, intercept = np.moveaxis(autoregression, -1, 0)
    table = dict(zip(Lags(choices.lags).names(variables), slopes, strict=True))
    response = np.stack([as_array(each.response) for each in fit.preparations], axis=1)
    table |= {f"{name}[t]": response[..., at] for at, name in enumerate(network.inputs)}
    table["intercept"] = intercept - (response * fit.typical_inputs[:, None]).sum(axis=-1)
    for index, equation in enumerate(fit.equations):
        coef = as_array(equation.coef[0] + equation.gains @ equation.directions[0])
        for name, column in zip(equation.regressors.names([variables[index]]), coef.T, strict=True):
            table.setdefault(f"change: {name}", np.zeros(intercept.shape))[:, index] += column
    return long_table({"node": network.node_ids, "variable": variables}, **table)


def coefficient_map(fit: Fit, network: Network) -> tuple[list[str], np.ndarray] | None:
    """The responses to the inputs, and the gains that differ between nodes."""
    found = {}
    for name, preparation, equation in zip(
        network.variables, fit.preparations, fit.equations, strict=True
    ):
        for label, response in zip(network.inputs, as_array(preparation.response).T, strict=True):
            found[f"{name} ← {label}[t]"] = response
        labels = [WHOLE_CHANGE, *varying_columns(equation.regressors).values()]
        for label, gains in zip(labels, as_array(equation.gains).T, strict=True):
            if np.ptp(gains):
                found[f"{name}: {label}"] = gains
    return (list(found), np.stack(list(found.values()), axis=1)) if found else None

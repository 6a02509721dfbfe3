"""Arrays as tables under the user's own names, dates and units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from tvlds.forecasting.forecaster import Forecaster


def long_table(axes: dict[str, Sequence[Any] | pd.Index], **values: np.ndarray) -> pd.DataFrame:
    """One row per combination of `axes`. Text is categorical, so a row costs a few bytes."""
    shape = [len(labels) for labels in axes.values()]
    columns: dict[str, Any] = {}
    for axis, (name, labels) in enumerate(axes.items()):
        codes = np.arange(shape[axis], dtype=np.int32).repeat(np.prod(shape[axis + 1 :], dtype=int))
        codes, index = np.tile(codes, np.prod(shape[:axis], dtype=int)), pd.Index(labels)
        is_text = index.dtype.kind == "O"
        columns[name] = pd.Categorical.from_codes(codes, index) if is_text else index.take(codes)
    return pd.DataFrame(columns | {name: each.ravel() for name, each in values.items()}, copy=False)


def forecast_table(
    bands: np.ndarray, names: Sequence[str], times: pd.Index, variables: Sequence[str]
) -> pd.DataFrame:
    axes = {"node": names, "time": times, "variable": variables}
    return long_table(axes, mean=bands[0], lower=bands[1], upper=bands[2])


def regressor_names(variables: Sequence[str], lags: int) -> list[str]:
    """A name for each column of A."""
    return [f"{variable}[t-{lag}]" for lag in range(1, lags + 1) for variable in variables]


def coefficient_names(variables: Sequence[str], lags: int, features: int) -> list[str]:
    """A name for each of one node's coefficients, [dim, features], row by row."""
    columns = regressor_names(variables, lags)[:features]
    extra = features - len(columns)
    columns += ["intercept"] if extra == 1 else [f"input {i + 1}" for i in range(extra)]
    return [f"{variable} ← {column}" for variable in variables for column in columns]


def coefficient_table(forecaster: Forecaster) -> pd.DataFrame:
    """One row per node and variable: variable[t] = Σ column × regressor + intercept.

    Centring and scaling are undone. A logarithm cannot be: the names then read slog(variable).
    """
    systems, transform, lags = (
        forecaster.engine.systems,
        forecaster.transform,
        forecaster.model.lags,
    )
    scale, offset = transform.scale.numpy(), transform.offset.numpy()
    A = systems.A * (scale[:, None] / np.tile(scale, lags))
    intercept = offset + scale * systems.b - np.einsum("mdn,mn->md", A, np.tile(offset, lags))
    variables = [f"slog({name})" if transform.log else name for name in forecaster.variables]
    columns = dict(zip(regressor_names(variables, lags), np.moveaxis(A, -1, 0), strict=True))
    axes = {"node": forecaster.node_ids, "variable": variables}
    return long_table(dict(axes), **columns, intercept=intercept)

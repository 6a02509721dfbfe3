"""Means over repetitions, and how each method is named and drawn."""

from collections.abc import Sequence

import pandas as pd

METHODS = "tv", "laplacian", "group_lasso", "ols", "pooled", "persistence"
LABELS = {
    "tv": "TV",
    "laplacian": "Laplacian",
    "group_lasso": "Group lasso",
    "ols": "OLS per node",
    "pooled": "Pooled OLS",
    "persistence": "Persistence",
    "forecaster": "Default forecaster",
}
# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = {
    "tv": "#D55E00",
    "laplacian": "#0072B2",
    "group_lasso": "#CC79A7",
    "ols": "#009E73",
    "pooled": "#E69F00",
    "persistence": "#777777",
    "forecaster": "#56B4E9",
}


def mean_interval(table: pd.DataFrame, by: Sequence[str], value: str) -> pd.DataFrame:
    """Columns `by`, then the `mean` of `value` and its `margin` of 1.96 standard errors."""
    groups = table.groupby(list(by), sort=False, dropna=False)[value]
    return pd.DataFrame({"mean": groups.mean(), "margin": 1.96 * groups.sem()}).reset_index()

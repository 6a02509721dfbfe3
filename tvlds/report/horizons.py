"""The test errors of all methods at every horizon, as a table and as lines."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tvlds.errors import InputError
from tvlds.report.packing import packed
from tvlds.report.verdict import label


def horizon_errors(errors: Mapping[str, Sequence[float]] | None, key: str) -> pd.DataFrame | None:
    """Horizons × methods, with the model's column first; None if there is one horizon or none.

    Raises:
        InputError: if the model is missing, or the methods have different numbers of horizons.
    """
    if not errors:
        return None
    if key not in errors or len({len(values) for values in errors.values()}) > 1:
        raise InputError(
            f"test_mse_by_horizon needs the same horizons for every method, {key!r} among them."
        )
    table = pd.DataFrame({name: np.asarray(errors[name], dtype=float) for name in [key, *errors]})
    table.index += 1
    table = table[table[key].notna()].dropna(axis=1, how="all")
    return table if len(table) > 1 else None


def horizon_table(errors: pd.DataFrame | None, method: str) -> dict[str, Any] | None:
    """Each row has a horizon and, for each method, its error and whether that is the least."""
    if errors is None:
        return None
    rows = [("All", errors.mean(skipna=False)), *errors.iterrows()]
    return {
        "labels": [label(name, method) for name in errors],
        "rows": [(name, [(mse, mse == row.min()) for mse in row]) for name, row in rows],
    }


def horizon_lines(errors: pd.DataFrame | None, method: str) -> list[dict[str, str]] | None:
    """Each method's error over that of persistence, from horizon 1 on."""
    if errors is None or "persistence" not in errors.columns[1:]:
        return None
    ratios = errors.drop(columns="persistence").div(errors["persistence"], axis=0)
    ratios = ratios.reindex(range(1, errors.index[-1] + 1))
    return [
        {"label": label(name, method), "ratios": packed(ratios[name].to_numpy())} for name in ratios
    ]

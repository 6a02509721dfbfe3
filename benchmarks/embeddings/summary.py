"""Compare the methods by ratios of test errors, with intervals over the networks."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

CASE = ["length", "network", "seed"]
OTHERS = ["none", "free", "decay", "laplacian"]
LENGTHS = ["short", "long"]


def tables(rows: pd.DataFrame) -> str:
    """Markdown tables of the rows that `training.tune_and_test` returns."""
    rows = rows.assign(validation=rows.validation_mse.map(min))
    log_mse = np.log(rows.pivot(index=CASE, columns="method", values="test_mse"))
    log_mse["last value"] = np.log(rows.groupby(CASE).last_value_mse.first())
    rivals = rows[rows.method != "tv"].sort_values("validation", kind="stable")
    log_mse["chosen"] = np.log(rivals.groupby(CASE).test_mse.first())
    by_network = log_mse.groupby(["length", "network"]).mean()
    parts = [_against_tv(by_network), *(_errors(by_network, each) for each in LENGTHS)]
    return "\n\n".join(map(_markdown, [*parts, _tuning(rows)]))


def _against_tv(by_network: pd.DataFrame) -> pd.DataFrame:
    rivals = by_network[OTHERS].assign(
        **{
            "best of these on validation": by_network.chosen,
            "best of these on test, per network": by_network[OTHERS].min(axis=1),
        }
    )
    log_ratios = rivals.rsub(by_network.tv, axis=0)
    table = pd.DataFrame({length: log_ratios.loc[length].apply(_interval) for length in LENGTHS})
    return table.rename_axis("tv over")


def _interval(log_ratios: pd.Series) -> str:
    """The geometric mean, its 95% Student interval, and the number of ratios below one."""
    count, mean = len(log_ratios), log_ratios.mean()
    if count == 1:
        return f"{np.exp(mean):.3f}"
    half = stats.t.ppf(0.975, count - 1) * log_ratios.sem()
    ratio, low, high = np.exp([mean, mean - half, mean + half])
    return f"{ratio:.3f} ({low:.3f} to {high:.3f}), {(log_ratios < 0).sum()} of {count}"


def _errors(by_network: pd.DataFrame, length: str) -> pd.DataFrame:
    """Test errors over those of free embeddings."""
    part = by_network.loc[length, [*OTHERS, "tv", "last value"]]
    part = part.sub(part.free, axis=0).drop(columns="free")
    part.loc["geometric mean"] = part.mean()
    return np.exp(part).map("{:.3f}".format).rename_axis(length)


def _tuning(rows: pd.DataFrame) -> pd.DataFrame:
    """How often validation chose an end of the grid, and the share of values that fused."""
    rows = rows[rows.method != "none"]
    choice, size = rows.validation_mse.map(np.argmin), rows.validation_mse.map(len)
    columns = {
        "weakest chosen": (choice == 0).where(size > 1),
        "strongest chosen": (choice == size - 1).where(size > 1),
        "fused": rows.fused,
    }
    table = pd.DataFrame(columns).astype(float).groupby(rows.method, sort=False).mean()
    return table.map("{:.2f}".format, na_action="ignore").fillna("")


def _markdown(table: pd.DataFrame) -> str:
    header = [table.index.name, *table.columns]
    lines = [header, ["---"] * len(header), *table.itertuples()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)

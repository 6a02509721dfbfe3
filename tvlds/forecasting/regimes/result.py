"""Regimes and their boundaries, and the tables that a run writes of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import torch

from tvlds.design.regressors import Lags
from tvlds.dynamics import spectral_radius

STABLE = 0.95
TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Regimes:
    """Connected sets of nodes with like dynamics. A boundary is an edge between two of them.

    Neighbouring regimes differ by more than chance and by more than `tolerance` in some entry of
    A. Entries are in standard deviations of the variables, so the result does not depend on units.

    Attributes:
        labels: each node's regime, [nodes]; 0 is the largest
        means: each regime's A, [regimes, entries]
        boundaries: [2, boundaries], from the largest jump down
        entry: the entry of A that jumps most, as an index into A.ravel(), [boundaries]
        jump: that entry in the first end's regime, less that in the second's, [boundaries]
        stability: the share of bootstrap refits in which the boundary returns, [boundaries]; NaN
            where it was not measured
        units: what turns an entry of A into standard deviations, [dim, lags * dim]
        replicates, block: the number of refits, and the length of the blocks resampled
        patch: the number of nodes whose boundaries were measured
        accounted_for: what was taken out of the series first, such as "trend" and "week"
        notes: sentences that the user should read
        seasonal: the connected sets of nodes with a like seasonal shape, if there is a season.
            Its entries are harmonics, as shares of the network's typical seasonal amplitude.
        seasons: in `seasonal` only, the season of each column of entries
    """

    labels: np.ndarray
    means: np.ndarray
    boundaries: np.ndarray
    entry: np.ndarray
    jump: np.ndarray
    stability: np.ndarray
    units: np.ndarray
    tolerance: float
    replicates: int = 0
    block: int = 0
    patch: int = 0
    accounted_for: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    seasonal: Regimes | None = None
    seasons: list[str] = field(default_factory=list)

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def lags(self) -> int:
        return self.units.shape[1] // len(self.units)

    @property
    def stable(self) -> np.ndarray:
        """Which boundaries are stable, [boundaries]."""
        return self.stability >= STABLE

    @property
    def radius(self) -> np.ndarray:
        """The spectral radius of each node's regime, [nodes]."""
        systems = torch.from_numpy(self.means.reshape(-1, *self.units.shape))
        return spectral_radius(systems).numpy()[self.labels]

    def table(self, node_ids: Sequence[str], variables: Sequence[str]) -> pd.DataFrame:
        """One row per boundary, from the largest jump down. Regimes count from 1."""
        names, (first, second) = pd.Index(node_ids), self.boundaries
        row, column = np.divmod(self.entry, self.units.shape[1])
        columns = self.seasons or Lags(self.lags).names(variables)
        return pd.DataFrame(
            {
                "node": names[first],
                "neighbor": names[second],
                "regime": self.labels[first] + 1,
                "neighbor_regime": self.labels[second] + 1,
                "variable": pd.Index(variables)[row],
                "season" if self.seasons else "regressor": pd.Index(columns)[column],
                "jump": self.jump,
                "stability": self.stability,
            }
        )

    def metrics(self) -> dict[str, int]:
        """The counts for metrics.json."""
        counts = {}
        for kind, each in ("", self), ("seasonal_", self.seasonal):
            if each is not None:
                counts[f"{kind}regimes"] = each.count
                counts[f"{kind}boundaries"] = len(each.jump)
                counts[f"stable_{kind}boundaries"] = int(each.stable.sum())
        return counts

"""Cut a network's series into consecutive training, validation and test periods."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch_geometric.utils import to_undirected

SEEDS = 3
MAX_LAGS = 12
MAX_VALIDATION_WINDOWS = 48
MAX_NODES = {"short": 250, "long": 100}  # unless the network is asked for by name
MAX_MISSING = 0.01


@dataclass(frozen=True)
class Windows:
    """Standardised samples, in the layout of BasicTS.

    Attributes:
        past: [windows, lags, nodes], with gaps filled by the last value
        phase: [windows, lags, 1], the position in the season, in (0, 1)
        future: [windows, steps, nodes], NaN where missing
    """

    past: Tensor
    phase: Tensor
    future: Tensor

    def __len__(self) -> int:
        return len(self.past)

    def __getitem__(self, index: Tensor) -> Windows:
        return Windows(self.past[index], self.phase[index], self.future[index])

    def mse(self, forecast: Tensor) -> Tensor:
        error = forecast - self.future
        return error[~error.isnan()].square().mean()


@dataclass(frozen=True)
class Case:
    """One network, training length and seed.

    Attributes:
        edge_index: each edge once
        season: in steps; 0 unless the training period holds two cycles
        variance: converts a standardised squared error to the data's units
    """

    network: str
    length: str
    seed: int
    edge_index: Tensor
    season: int
    variance: float
    train: Windows
    validation: Windows
    test: Windows


def cases(folder: Path, networks: list[str]) -> Iterator[Case]:
    """The cases of the named networks; by default, of all that are small and nearly complete.

    Each seed has its own test period, which the short and the long training set share.
    """
    plans = json.loads((folder / "cases.json").read_text())
    if unknown := sorted(set(networks) - set(plans)):
        raise SystemExit(f"{folder} has no {', '.join(unknown)}. It has {', '.join(plans)}.")
    for length, network in product(("short", "long"), networks or plans):
        with np.load(folder / f"{network}.npz") as file:
            x = torch.from_numpy(file["x"][..., 0]).float().T
            edges = to_undirected(torch.from_numpy(file["edge_index"]).long())
            season = int(file["season"])
        suitable = x.shape[1] <= MAX_NODES[length] and x.isnan().float().mean() <= MAX_MISSING
        if networks or suitable:
            edges = edges[:, edges[0] < edges[1]]
            for seed in range(SEEDS):
                yield _case(network, length, seed, x, edges, season, plans[network])


def _case(
    network: str, length: str, seed: int, x: Tensor, edges: Tensor, season: int, plan: dict
) -> Case:
    (short, long), steps, span = plan["train"], plan["steps"], plan["span"]
    train = short if length == "short" else long
    lags = min(MAX_LAGS, short // 4)

    def validation_steps(train: int) -> int:
        return max(train // 3, 2 * steps)

    test_start = int(np.linspace(long + validation_steps(long), len(x) - span, SEEDS)[seed])
    train_stop = test_start - validation_steps(train)
    x = x[train_stop - train : test_start + span]
    observed = x[:train][~x[:train].isnan()]
    x = (x - observed.mean()) / observed.std()
    latest = (torch.arange(len(x))[:, None] * ~x.isnan()).cummax(0).values
    filled = x.gather(0, latest).nan_to_num()
    season = season if 2 * season <= train else 0
    phase = (torch.arange(len(x)) % max(season, 1) + 0.5) / max(season, 1)

    def windows(start: int, stop: int, most: int | None = None) -> Windows:
        """The windows whose targets all lie in start:stop."""
        origins = torch.arange(start, stop - steps + 1)
        if most is not None and len(origins) > most:
            origins = origins[torch.linspace(0, len(origins) - 1, most).long()]
        before = origins[:, None] + torch.arange(-lags, 0)
        after = origins[:, None] + torch.arange(steps)
        return Windows(filled[before], phase[before][..., None], x[after])

    periods = (
        windows(lags, train),
        windows(train, len(x) - span, MAX_VALIDATION_WINDOWS),
        windows(len(x) - span, len(x)),
    )
    return Case(network, length, seed, edges, season, float(observed.var()), *periods)

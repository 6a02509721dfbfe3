"""Small simulated networks for the tests of `Forecaster.fit`."""

import numpy as np
import pandas as pd
import torch
from torch_geometric.data import Data

import tvlds


def ar1(nodes=6, steps=120, coefficient=0.7, seed=0):
    """Independent autoregressions around 20, with innovations of standard deviation 2."""
    x = np.random.default_rng(seed).normal(0, 2, (nodes, steps))
    for step in range(1, steps):
        x[:, step] += coefficient * x[:, step - 1]
    return x + 20


def as_data(x, start="2022-01-03", freq="D", tz=None, variables=None, graph=True):
    """`x`, [nodes, time] or [nodes, time, dim], on a chain of nodes."""
    x, nodes = np.atleast_3d(x), torch.arange(len(x))
    return Data(
        x=torch.tensor(x),
        edge_index=torch.stack([nodes[:-1], nodes[1:]]) if graph else None,
        pos=torch.stack([nodes, 0 * nodes], dim=1).double(),
        node_ids=[f"n{node}" for node in range(len(x))],
        times=pd.date_range(start, periods=x.shape[1], freq=freq, tz=tz),
        variables=variables
        or (["value"] if x.shape[2] == 1 else [f"v{i}" for i in range(x.shape[2])]),
    )


def fit(x, steps=7, season=None, **options):
    return tvlds.Forecaster.fit(as_data(x), steps, season, **options)


def bands(forecaster, x=None, steps=7):
    """The mean and the 90% bounds of one variable, [3, nodes, steps]."""
    table = forecaster.predict(None if x is None else as_data(x), steps)
    return table[["mean", "lower", "upper"]].to_numpy().T.reshape(3, -1, steps)

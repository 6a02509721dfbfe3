"""A small station network with names, dates and units, and a forecaster fitted to it."""

import numpy as np
import pandas as pd
import torch

import tvlds
from tvlds.design.splits import window
from tvlds.design.transforms import Transform
from tvlds.forecasting import Forecaster, Recipe
from tvlds.graph.topologies import grid
from tvlds.reading.network import network_data

SLOW = np.array([[0.8, 0.1], [0.0, 0.5]])
FAST = np.array([[0.1, 0.1], [0.0, 0.5]])


def stations(length=200, gaps=0.0, seed=0, names=None, noise=None):
    """Twelve stations on a 3 × 4 grid. The western half is SLOW and the eastern half FAST."""
    random = np.random.default_rng(seed)
    row, column = np.divmod(np.arange(12), 4)
    A = np.where((column < 2)[:, None, None], SLOW, FAST)
    x = random.normal(size=(12, length, 2)) if noise is None else noise(random, (12, length, 2))
    for step in range(1, length):
        x[:, step] += np.einsum("mij,mj->mi", A, x[:, step - 1])
    x = x * [2.0, 30.0] + [20.0, 500.0] + np.arange(12)[:, None, None]
    x[random.random(x.shape) < gaps] = np.nan
    return network_data(
        x,
        grid(3, 4),
        pos=np.column_stack([8.0 + column, 50.0 + row]),
        spherical=True,
        node_ids=names or [f"S{node:02}" for node in range(12)],
        times=pd.date_range("2020-01-01", periods=length, freq="D"),
        variables=["dust", "wind"],
    )


def part(data, nodes=slice(None), steps=slice(None), variables=slice(None), **changes):
    """Some of `data`, as fresh observations: no graph and, unless given, no coordinates."""
    fields = {
        "x": data.x[nodes][:, steps][..., variables].clone(),
        "node_ids": np.array(data.node_ids)[nodes],
        "times": data.times[steps],
        "variables": np.array(data.variables)[variables],
    }
    return network_data(**fields | changes)


def until(data, stop):
    """The network as it was known before step `stop`."""
    whole = {"edge_index": data.edge_index, "pos": data.pos, "spherical": data.spherical}
    return part(data, steps=slice(stop), **whole)


def fitted(
    data, train=None, calibration=None, lam=0.3, lags=2, bias=False, penalty="tv", log=False
):
    train = slice(0, train or len(data.times))
    transform = Transform.fit(data.x[:, train], log=log)
    x = transform(window(data.x, train, lags))
    fit = tvlds.fit(x, data.edge_index, lam, lags=lags, bias=bias, penalty=penalty)
    recipe = Recipe(lam, penalty)
    return Forecaster.from_fit(
        fit.model, data, recipe, transform=transform, fitted=train, calibration=calibration
    )


def column(table, name, steps=1):
    """A column of a forecast as [nodes, steps, variables]."""
    return torch.tensor(table[name].to_numpy()).reshape(table["node"].nunique(), steps, -1)

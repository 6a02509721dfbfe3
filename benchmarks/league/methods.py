"""tvlds and its ablations, as methods for the protocol."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import torch
from protocol import Method, Window
from torch_geometric.data import Data

import tvlds
from tvlds.forecasting.direct import fit_direct
from tvlds.forecasting.intake import training_axes
from tvlds.forecasting.observations import Observations
from tvlds.graph import Graph


def as_data(x: np.ndarray, edges: np.ndarray | None = None) -> Data:
    """Series [nodes, time] in the form that `read_table` returns."""
    return Data(
        x=torch.from_numpy(x)[..., None],
        edge_index=None if edges is None else torch.from_numpy(edges),
        node_ids=list(map(str, range(len(x)))),
        times=pd.RangeIndex(x.shape[1]),
        variables=["value"],
    )


def forecaster(
    season: str | None = "told",
    graph: str = "given",
    without: Sequence[str] = (),
    batched: bool = False,
) -> Method:
    """`Forecaster.fit`, or an ablation of it.

    Args:
        season: "told", "auto" or None
        graph: "given", "likeness" or "none"
        without: the parts to leave out
        batched: take all forecasts in one pass, which is faster and gives the same
    """

    def method(window: Window) -> Callable[[np.ndarray], np.ndarray]:
        edges = {"given": window.edges, "likeness": None, "none": window.edges[:, :0]}[graph]
        data = as_data(window.x[:, : window.train], edges)
        setting = (window.season or "auto") if season == "told" else season
        if without:
            (network, seen), links = training_axes(data), Graph.from_edge_index(edges, len(data.x))
            state = fit_direct(seen, network, links, window.steps, setting, without=without)
            fitted = tvlds.Forecaster(network, state)
        else:
            fitted = tvlds.Forecaster.fit(data, window.steps, setting)

        def forecast(x: np.ndarray) -> np.ndarray:
            table = fitted.predict(as_data(x), window.steps)
            return table[["mean", "lower", "upper"]].to_numpy().T.reshape(3, len(x), -1)

        if not batched:
            return forecast
        known = Observations.starting_at(0, window.x[..., None])
        bands = fitted.state.bands(known, window.origins.tolist(), window.steps, [0.9])
        by_origin = {each.origin: each.values[..., 0] for each in bands}
        return lambda x: by_origin[x.shape[1]]

    return method

"""The package's default forecaster under the paper's air-quality protocol."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
import torch

from tvlds.forecasting import Forecaster
from tvlds.graph import Graph
from tvlds.reading.network import network_data
from tvlds.studies.air_protocol import Repeat


def forecaster_errors(run: Repeat, graph: Graph, year: int) -> dict[int, float]:
    """The test MSE at each horizon of `Forecaster.fit`, on the same points as the other methods.

    It is fitted on the training window alone, and does not use the validation window. A forecast
    starts from the days between the start of training and its origin.
    """
    horizons, origins = run.protocol.horizons, run.windows.test
    calendar = pd.date_range(f"{year}-01-01", periods=run.values.shape[1] + 1)
    x, seen, steps = run.values[..., np.newaxis], run.training_days, max(horizons)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the fit's notes, once for every repeat
        forecaster = Forecaster.fit(
            network_data(x[:, seen], graph.edges, times=calendar[seen]), steps=steps
        )
    with torch.no_grad():
        forecasts = [
            forecaster(torch.tensor(x[:, seen.start : day + 1]), steps, start=calendar[day + 1])
            for day in origins
        ]
    means = torch.stack(forecasts, dim=1)[..., 0].numpy()
    return {horizon: run.score(means[..., horizon - 1], origins, horizon) for horizon in horizons}

"""What a forecast needs besides coefficients: each node's noise, and calibrated quantiles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch

from tvlds.design.moments import Moments, regressors, series_moments
from tvlds.design.transforms import Transform
from tvlds.forecasting.intervals import Calibration
from tvlds.forecasting.neighbours import borrow
from tvlds.forecasting.recursive.engine import Engine, linear_parts
from tvlds.forecasting.recursive.filtering import Systems
from tvlds.model import GraphLDS

PRIOR_TRANSITIONS = 10
CALIBRATED_HORIZONS = 48
CALIBRATION_ERRORS = 4_000_000
CALIBRATION_ORIGINS = 2_000


def estimate_systems(model: GraphLDS, transform: Transform, x: np.ndarray) -> Systems:
    """Each node's mean, deviation and noise, from `x`, [nodes, time, dim], in the user's units.

    A node's noise covariance is shrunk towards the network's, rescaled to the node's own spread,
    with the weight of `PRIOR_TRANSITIONS`. A series with no data, or no variation, borrows.
    """
    A, b = linear_parts(model)
    nodes, dim = b.shape
    mean, spread = np.empty((2, nodes, dim))
    scatter, count = np.empty((nodes, dim, dim)), np.empty(nodes)
    for rows in _blocks(x, model.lags):
        series = transform.select(rows)(torch.tensor(x[rows], dtype=torch.float64))
        centre = series.nanmean(dim=1, keepdim=True)
        mean[rows], spread[rows] = centre[:, 0], (series - centre).square().nanmean(dim=1).sqrt()
        expected = regressors(series, model.lags)[:, :-1].numpy() @ A[rows].mT + b[rows, None]
        residuals = series[:, model.lags :].numpy() - expected
        complete = ~np.isnan(residuals).any(axis=-1)
        residuals[~complete] = 0
        scatter[rows], count[rows] = residuals.mT @ residuals, complete.sum(axis=1)

    spread[spread <= 1e-12 * np.abs(mean)] = np.nan
    varies = ~np.isnan(spread).any(axis=1)
    mean, spread = borrow(mean, model.graph), borrow(spread, model.graph, default=1.0)
    units = spread[:, :, None] * spread[:, None, :]
    shared = ((scatter / units)[varies].sum(axis=0) + np.eye(dim)) / (count[varies].sum() + 1)
    weight = (count + PRIOR_TRANSITIONS)[:, None, None]
    return Systems(A, b, (scatter + PRIOR_TRANSITIONS * shared * units) / weight, mean, spread)


def calibrate(engine: Engine, x: np.ndarray, period: range, usable: np.ndarray) -> Engine:
    """Calibrate on forecasts of the steps in `period`. A large network gives a sample of nodes.

    Args:
        usable: the series whose errors count, [nodes, dim]
    """
    length, dim = period.stop - period.start, x.shape[-1]
    steps = int(np.clip(length // 4, 1, CALIBRATED_HORIZONS))
    origins = range(period.start, period.stop, -(-length // CALIBRATION_ORIGINS))
    nodes = np.flatnonzero(~np.isnan(x[:, period.start : period.stop]).all(axis=(1, 2)))
    room = max(CALIBRATION_ERRORS // (len(origins) * steps * dim), 50)
    if len(nodes) > room:
        nodes = np.sort(np.random.default_rng(0).choice(nodes, room, replace=False))
    if not nodes.size:
        return engine
    if engine.network is not None:
        nodes = np.arange(len(x))

    first = max(period.start - engine.memory, 0)
    sample, x = engine.take(nodes), x[nodes, first : period.stop]
    truth = np.where(usable[nodes, None], sample.to_model_units(x), np.nan)
    errors = []
    for forecast in sample.run(x, [origin - first for origin in origins], steps):
        observed = truth[forecast.rows, forecast.origin : forecast.origin + steps]
        ahead = observed.shape[1]
        error = np.full(forecast.mean.shape, np.nan)
        error[:, :ahead] = (observed - forecast.mean[:, :ahead]) / forecast.deviation[:, :ahead]
        errors.append(error)
    return replace(engine, calibration=Calibration.from_errors(np.concatenate(errors)))


def sum_transitions(model: GraphLDS, transform: Transform, x: np.ndarray) -> Moments:
    """The statistics of `x`, in the user's units, without a second copy of all of it."""
    parts = [
        series_moments(
            transform.select(rows)(torch.tensor(x[rows], dtype=torch.float64)),
            model.lags,
            model.b is not None,
        )
        for rows in _blocks(x, 1)
    ]
    return stack_moments(parts)


def stack_moments(parts: list[Moments]) -> Moments:
    """The statistics of several runs of nodes, one after the other."""
    gram, cross, energy, count = map(
        torch.cat, zip(*(part.tensors() for part in parts), strict=True)
    )
    return Moments(gram, cross, energy, count, layout=parts[0].layout)


def _blocks(x: np.ndarray, lags: int) -> list[slice]:
    size = max(1, 4_000_000 // (x[0].size * lags))
    return [slice(start, start + size) for start in range(0, len(x), size)]

"""Forecast means and standard deviations from series with gaps.

Each node runs its own Kalman filter. An observed value is exact, so a node whose last `lags`
states are complete has no uncertainty about them and forecasts as `GraphLDS.forecast` does. A gap
is filled by its conditional mean, and its variance widens the forecasts that depend on it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

# Volatility blends two running means of the squared standardised innovations. The fast one follows
# bursts and fades from longer horizons; the slow one follows the season.
FAST_RATE = 0.15
SLOW_RATE = 0.02
FAST_SHARE = 0.5
FAST_FADE = 0.9
SMALLEST_VOLATILITY = 0.05
LARGEST_SQUARED_INNOVATION = 25.0  # as a multiple of the slow mean

# A gap whose variance passes this multiple of the series' own restarts from the long-run mean.
# Otherwise an unstable system would overflow while its station is closed.
RESTART_VARIANCE = 25.0


@dataclass(frozen=True, eq=False)
class Systems:
    """x[t + 1] = A z[t] + b + noise at each node, in the model's units.

    Attributes:
        A: [nodes, dim, lags * dim]
        b: [nodes, dim]
        noise: the covariance of the noise, [nodes, dim, dim]
        mean, spread: each series' long-run mean and standard deviation, [nodes, dim]. They are
            the prior of the filter.
    """

    A: np.ndarray
    b: np.ndarray
    noise: np.ndarray
    mean: np.ndarray
    spread: np.ndarray

    def take(self, nodes: np.ndarray | slice) -> Systems:
        parts = self.A, self.b, self.noise, self.mean, self.spread
        return Systems(*(part[nodes] for part in parts))

    def __setstate__(self, fields: dict[str, np.ndarray]) -> None:
        """Release 0.1.0 pickled `mean` as `level`."""
        vars(self).update({"mean" if key == "level" else key: v for key, v in fields.items()})


class Filter:
    """The mean and the covariance of each node's last `lags` states, newest first."""

    def __init__(self, systems: Systems, steps: int, adaptive: bool = True) -> None:
        self.systems, self.adaptive = systems, adaptive
        nodes, self.dim, size = systems.A.shape
        self.lags = size // self.dim
        self.state = np.tile(systems.mean, self.lags)
        self.covariance = np.tile(systems.spread**2, self.lags)[:, :, None] * np.eye(size)
        self.complete_run = np.zeros(nodes, dtype=np.int64)
        self.fast, self.slow = np.ones((2, nodes, self.dim))
        self.response, self.drift, self.variance = _responses(systems, steps)
        self.fast_share = (FAST_SHARE * FAST_FADE ** np.arange(steps))[:, None]

    def observe(self, x: np.ndarray) -> None:
        """Move one step on and take in `x`, [nodes, dim], in which NaN means missing."""
        systems, dim = self.systems, self.dim
        seen = ~np.isnan(x)
        complete = seen.all(axis=1)
        pred_mean = np.einsum("mdn,mn->md", systems.A, self.state) + systems.b
        variance = np.einsum("mdd->md", systems.noise).copy()
        self.state = np.concatenate([pred_mean, self.state[:, :-dim]], axis=1)

        uncertain = np.flatnonzero((self.complete_run < self.lags) | ~complete)
        if uncertain.size:
            state, covariance = self._predict(uncertain)
            pred_mean[uncertain] = state[:, :dim]
            variance[uncertain] = np.einsum("mii->mi", covariance)[:, :dim]
            _condition_on(state, covariance, x[uncertain])
            self.state[uncertain], self.covariance[uncertain] = state, covariance
        np.copyto(self.state[:, :dim], x, where=seen)
        self.complete_run = np.where(complete, self.complete_run + 1, 0)

        if self.adaptive:
            squared = (x - pred_mean) ** 2 / variance
            squared = np.minimum(squared, LARGEST_SQUARED_INNOVATION * self.slow)
            self.fast += np.where(seen, FAST_RATE, SLOW_RATE) * (
                np.where(seen, squared, self.slow) - self.fast
            )
            self.slow += np.where(seen, SLOW_RATE * (squared - self.slow), 0)
            np.maximum(self.slow, SMALLEST_VOLATILITY, out=self.slow)

    def forecast(self) -> tuple[np.ndarray, np.ndarray]:
        """Means and standard deviations of the next states, each [nodes, steps, dim]."""
        shape = self.drift.shape
        mean = np.einsum("mkn,mn->mk", self.response, self.state).reshape(shape) + self.drift
        variance = self.variance.copy()
        uncertain = np.flatnonzero(self.complete_run < self.lags)
        if uncertain.size:
            response = self.response[uncertain]
            inherited = np.einsum("mkn,mkn->mk", response @ self.covariance[uncertain], response)
            variance[uncertain] += np.maximum(inherited, 0).reshape(-1, *shape[1:])
        volatility = self.slow[:, None] + self.fast_share * (self.fast - self.slow)[:, None]
        return mean, np.sqrt(variance * volatility)

    def _predict(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next state of `nodes` and its covariance C P Cᵀ + noise, for the companion C."""
        dim, systems = self.dim, self.systems.take(nodes)
        cov = self.covariance[nodes]
        cross_cov = systems.A @ cov
        pred_cov = np.empty_like(cov)
        pred_cov[:, :dim, :dim] = cross_cov @ systems.A.mT + systems.noise
        pred_cov[:, :dim, dim:] = cross_cov[:, :, :-dim]
        pred_cov[:, dim:, :dim] = cross_cov[:, :, :-dim].mT
        pred_cov[:, dim:, dim:] = cov[:, :-dim, :-dim]

        state = self.state[nodes]
        ceiling = RESTART_VARIANCE * (systems.spread**2 + np.einsum("mdd->md", systems.noise))
        node, diverged = np.nonzero(np.einsum("mii->mi", pred_cov)[:, :dim] > ceiling)
        pred_cov[node, diverged, :] = pred_cov[node, :, diverged] = 0
        pred_cov[node, diverged, diverged] = systems.spread[node, diverged] ** 2
        state[node, diverged] = systems.mean[node, diverged]
        return state, pred_cov


def _condition_on(state: np.ndarray, covariance: np.ndarray, x: np.ndarray) -> None:
    """Condition in place on the observed entries of `x`, one variable at a time."""
    for variable, values in enumerate(x.T):
        nodes = np.flatnonzero(~np.isnan(values))
        column = covariance[nodes, :, variable]
        gain = column / column[:, variable, None]  # K = P Hᵀ / (H P Hᵀ)
        state[nodes] += gain * (values[nodes] - state[nodes, variable])[:, None]
        covariance[nodes] -= gain[:, :, None] * column[:, None, :]
        covariance[nodes, variable, :] = covariance[nodes, :, variable] = 0


def _responses(systems: Systems, steps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x[t + h] = response[h] z[t] + drift[h] + an error of variance[h], for h from 1 to `steps`."""
    nodes, dim, size = systems.A.shape
    response = np.empty((nodes, steps, dim, size))
    drift, variance = np.empty((2, nodes, steps, dim))
    power = np.broadcast_to(np.eye(dim, size), (nodes, dim, size))
    for step in range(steps):
        impulse = power[:, :, :dim]
        drift[:, step] = np.einsum("mij,mj->mi", impulse, systems.b)
        variance[:, step] = np.einsum("mij,mij->mi", impulse @ systems.noise, impulse)
        response[:, step] = impulse @ systems.A
        response[:, step, :, :-dim] += power[:, :, dim:]
        power = response[:, step]
    return response.reshape(nodes, -1, size), drift.cumsum(axis=1), variance.cumsum(axis=1)


def node_blocks(systems: Systems, steps: int, length: int) -> Iterator[slice]:
    """Runs of nodes small enough that a filter over `length` time steps needs little memory."""
    nodes, dim, size = systems.A.shape
    block = max(1, 4_000_000 // (size * (size + steps * dim) + length * dim))
    for start in range(0, nodes, block):
        yield slice(start, min(start + block, nodes))

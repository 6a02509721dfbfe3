"""Small seeded problems for the tests of the layers and the optimizers."""

import numpy as np
import torch
from oracles import clarabel_fit

from tvlds import GraphLDS
from tvlds.graph import Graph, topologies

NODES = 12
EDGES = topologies.grid(3, 4)


def noise(*shape, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).normal(size=shape))


def two_regimes(*batch, time=30, dim=2, seed=0):
    """Series on the grid, whose first six nodes decay slowly and whose others alternate."""
    x = noise(*batch, NODES, time, dim, seed=seed)
    rate = torch.where(torch.arange(NODES) < 6, 0.7, -0.4)[:, None]
    for t in range(1, time):
        x[..., t, :] += rate * x[..., t - 1, :]
    return x


def layer(dim=2, seed=None, **options):
    """A float64 layer on the grid: zero, or random if given a seed."""
    model = GraphLDS(NODES, dim, EDGES, **options).double()
    if seed is not None:
        model.set_coefficients(0.3 * noise(NODES, dim, model.num_features, seed=seed))
    return model


def transitions(x, lags=1, bias=False, inputs=None):
    """Regressors and targets of one series, written out step by step."""
    rows = []
    for t in range(lags, x.shape[1]):
        parts = [x[:, t - lag] for lag in range(1, lags + 1)]
        parts += [] if inputs is None else [inputs[:, t - 1]]
        parts += [torch.ones(len(x), 1, dtype=x.dtype)] * bias
        rows.append(torch.cat(parts, dim=-1))
    return torch.stack(rows, dim=1), x[:, lags:]


def statistics(x, **shape):
    z, y = transitions(x, **shape)
    return z.mT @ z, y.mT @ z


def reference(x, lam, edges=EDGES, weight=None, **shape):
    """Clarabel's objective and coefficients."""
    z, y = transitions(x.double(), **shape)
    graph = Graph.from_edge_index(edges, len(x), weight)
    value, coef = clarabel_fit(z.numpy(), y.numpy(), graph.edges, graph.weight, np.asarray(lam))
    return value, torch.from_numpy(coef)


def objective(model, x, lam, inputs=None):
    with torch.no_grad():
        return float(model.loss(x, inputs) + model.total_variation(lam))


def fused(coef, edges=EDGES):
    """Which coefficients are exactly equal across each edge."""
    return coef[edges[0]] == coef[edges[1]]


def train(optimizer, loss, steps, scheduler=None):
    for _ in range(steps):
        optimizer.zero_grad()
        loss().backward()
        optimizer.step()
        if scheduler is not None:
            scheduler.step()


class Forecaster(torch.nn.Module):
    """A network with ordinary parameters on both sides of two layers."""

    def __init__(self):
        super().__init__()
        with torch.random.fork_rng():
            torch.manual_seed(0)
            self.encoder, self.decoder = torch.nn.Linear(2, 3), torch.nn.Linear(3, 2)
        self.latent, self.direct = layer(3, bias=True), layer(2)
        self.double()

    def forward(self, x):
        return self.decoder(self.latent(self.encoder(x).tanh())) + self.direct(x)

    def loss(self, x):
        return (self(x[..., :-1, :]) - x[..., 1:, :]).square().mean()

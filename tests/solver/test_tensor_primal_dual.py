import numpy as np
import pytest
import torch
from neural_cases import EDGES, NODES, fused, layer, noise, objective, statistics, two_regimes
from torch.testing import assert_close

from tvlds import ProximalAdam, solve, tv_prox
from tvlds.graph import knn_edges, topologies

GRAPHS = {
    "grid": EDGES,
    "chain": topologies.chain(NODES),
    "star": topologies.star(NODES),
    "complete": topologies.complete(NODES),
    "neighbours": knn_edges(noise(NODES, 2), 3),
    "pieces": np.array([[0, 1, 5, 6, 7], [1, 2, 6, 7, 5]]),
    "no edges": np.zeros((2, 0), int),
}


@pytest.mark.parametrize("name", GRAPHS)
@pytest.mark.parametrize("lam", [0.02, [0.3, 0.0, 50.0]])
def test_same_fit_and_same_fused_edges_as_the_compiled_solver(name, lam):
    edges = GRAPHS[name]
    problem = *statistics(two_regimes(), bias=True), edges, lam, noise(edges.shape[1]).relu()
    found, expected = solve(*problem, backend="tensor"), solve(*problem, backend="compiled")
    assert_close(found, expected, atol=1e-7, rtol=0)
    assert fused(found, edges).equal(fused(expected, edges))


@pytest.mark.parametrize(
    ("x", "lam"),
    [
        (two_regimes(time=4), 0.01),
        (two_regimes() * (torch.arange(NODES) % 3 > 0)[:, None, None], 0.05),
        (two_regimes().cumsum(1) + 50, 0.1),
        (two_regimes() * 1e-6, 1e-13),
        (two_regimes() * 1e6, 1e11),
    ],
    ids=["singular", "empty nodes", "uncentred", "tiny", "huge"],
)
def test_same_objective_on_hard_problems(x, lam):
    model, values = layer(lags=2), []
    for backend in ("tensor", "compiled"):
        model.set_coefficients(solve(*statistics(x, lags=2), EDGES, lam, backend=backend))
        values.append(objective(model, x, lam))
    assert values[0] == pytest.approx(values[1], rel=1e-8, abs=0)


def test_prox_and_batches():
    y = noise(NODES, 3) * torch.tensor([1.0, 0.0, 1e3])
    assert_close(tv_prox(y, EDGES, 0.3, backend="tensor"), tv_prox(y, EDGES, 0.3))
    x = two_regimes(3)
    problem = x[..., :-1, :].mT @ x[..., :-1, :], x[..., 1:, :].mT @ x[..., :-1, :], EDGES, 0.1
    assert_close(solve(*problem, backend="tensor"), solve(*problem))


def test_optimizers_follow_the_same_trajectory():
    x, results = two_regimes(), []
    for backend in ("tensor", "compiled"):
        model = layer()
        optimizer = ProximalAdam(model, 0.1, lr=0.05, backend=backend)
        for _ in range(5):
            optimizer.zero_grad()
            model.loss(x).backward()
            optimizer.step()
        results.append(model.A)
    assert_close(*results)

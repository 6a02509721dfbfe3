from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse import block_diag

from tvlds.graph import Graph, topologies


def _problem(kind="plain", seed=0, nodes=12, dim=2, features=3, edges=None):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(nodes, {"singular": 2, "one_step": 1}.get(kind, 8), features))
    edges = topologies.erdos_renyi(nodes, 0.35, seed) if edges is None else edges
    weight = rng.uniform(0.2, 3, edges.shape[1])
    if kind == "empty_nodes":
        z[::3] = 0
    elif kind == "repeated_feature":
        z[..., 1] = 2 * z[..., 0]
    elif kind == "dead_feature":
        z[..., 1] = 0
    elif kind == "uncentred":
        z += 30
    elif kind == "components":  # 0 to 5, 6 to 8 without data, and the rest alone, 9 without data
        edges, weight = topologies.chain(9), np.array([1, 2, 1, 3, 1, 0, 1, 1.0])
        z[6:10] = 0
    truth = rng.normal(size=(dim, features)) + 0.4 * rng.normal(size=(nodes, dim, features))
    y = z @ truth.mT + 0.5 * rng.normal(size=(*z.shape[:2], dim))
    graph = Graph.from_edge_index(edges, nodes, weight)
    return SimpleNamespace(
        z=z,
        y=y,
        graph=graph,
        arguments=(z.mT @ z, y.mT @ z, graph),
        loss=lambda coef: np.square(z @ coef.mT - y).sum() / (2 * nodes),
    )


@pytest.fixture
def make_problem():
    return _problem


@pytest.fixture(
    params=[
        "plain",
        "singular",
        "one_step",
        "empty_nodes",
        "repeated_feature",
        "dead_feature",
        "uncentred",
        "components",
    ]
)
def problem(request):
    return _problem(request.param)


@pytest.fixture(params=[0.003, 0.7, [[0.1, 0, 2], [0, 0, 0.05]]], ids=["low", "high", "mixed"])
def lam(request):
    return np.asarray(request.param)


@pytest.fixture
def clarabel():
    """The optimal objective and coefficients, given the penalty on one coefficient's values."""

    def solve(problem, lam, penalty):
        (nodes, _, features), dim = problem.z.shape, problem.y.shape[-1]
        lam = np.broadcast_to(lam, (dim, features))
        design = block_diag(list(problem.z), format="csr")
        rows = [cp.Variable((nodes, features)) for _ in range(dim)]
        cost = 0
        for row, a in enumerate(rows):
            misfit = design @ cp.vec(a, order="C") - problem.y[..., row].ravel()
            cost += cp.sum_squares(misfit) / (2 * nodes)
            cost += sum(lam[row, j] * penalty(a[:, j]) for j in range(features) if lam[row, j])
        cp.Problem(cp.Minimize(cost)).solve(solver=cp.CLARABEL)
        return cost.value, np.stack([a.value for a in rows], axis=1)

    return solve

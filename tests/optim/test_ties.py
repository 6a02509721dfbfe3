"""Tying any tensor whose first axis is the nodes."""

import io

import cvxpy as cp
import numpy as np
import pytest
import torch
from neural_cases import EDGES, NODES, fused, layer, noise, train, two_regimes
from scipy.sparse import coo_array
from torch.testing import assert_close

from tvlds import ProximalAdam, ProximalTV, tv_prox
from tvlds.errors import InputError

WEIGHT = np.linspace(0.5, 2, EDGES.shape[1])
both = pytest.mark.parametrize("kind", [ProximalTV, ProximalAdam])


def tied(*shape, **options):
    table = torch.nn.Parameter(torch.zeros(NODES, *shape, dtype=torch.float64))
    return table, [{"params": [table], "edge_index": EDGES, **options}]


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (ProximalAdam, {"lr": 0.3, "betas": (0.5, 0.999), "eps": 0.3}),
        (ProximalTV, {"lr": 0.5}),
        (ProximalTV, {"lr": 0.2, "momentum": 0.5, "dampening": 0.2}),
        (ProximalTV, {"lr": 0.2, "momentum": 0.5, "nesterov": True}),
    ],
)
def test_a_table_reaches_the_penalised_minimum(kind, options):
    y, lam, a = noise(NODES, 2), np.array([0.1, 0.3]), cp.Variable((NODES, 2))
    penalty = WEIGHT @ cp.abs(a[EDGES[0]] - a[EDGES[1]]) @ lam
    cp.Problem(cp.Minimize(cp.sum_squares(a - y.numpy()) / 2 + penalty)).solve(cp.CLARABEL)
    table, groups = tied(2, edge_weight=WEIGHT, lam=lam)
    train(kind(groups, **options), lambda: (table - y).square().sum() / 2, 100)
    assert_close(table, torch.from_numpy(a.value), atol=1e-4, rtol=0)
    assert fused(table).tolist() == (abs(a.value[EDGES[0]] - a.value[EDGES[1]]) < 1e-5).tolist()


@both
def test_a_table_moves_like_a_layer(kind):
    model, x = layer(), two_regimes()
    table, groups = tied(2, 2)
    train(kind(model, 0.1, lr=0.05), lambda: model.loss(x), 5)

    def loss():
        return (x[:, :-1] @ table.mT - x[:, 1:]).square().sum() / (2 * NODES)

    train(kind(groups, 0.1, lr=0.05), loss, 5)
    assert_close(table, model.A)


@both
def test_a_sparse_embedding_pulls_unseen_rows_along(kind):
    embedding = torch.nn.Embedding(NODES, 2, sparse=True, _weight=torch.zeros(NODES, 2))
    optimizer = kind([{"params": embedding, "edge_index": EDGES}], 10.0, lr=0.1)
    train(optimizer, lambda: (embedding(torch.tensor([0, 1])) - 1).square().sum(), 3)
    assert fused(embedding.weight).all() and (embedding.weight > 0).all()


@both
def test_the_graph_and_lam_travel_in_a_weights_only_checkpoint(kind):
    adjacency = coo_array((WEIGHT, tuple(EDGES)), shape=(NODES, NODES))
    (table, groups), (twin, others) = tied(3, edge_index=adjacency), tied(3, edge_index=[[0], [1]])
    y, file = noise(NODES, 3), io.BytesIO()
    optimizer, resumed = kind(groups, 0.2, lr=0.1), kind(others, 5.0)
    train(optimizer, lambda: (table - y).square().sum(), 4)
    torch.save(optimizer.state_dict(), file)
    file.seek(0)
    resumed.load_state_dict(torch.load(file, weights_only=True))
    twin.data.copy_(table)
    train(optimizer, lambda: (table - y).square().sum(), 4)
    train(resumed, lambda: (twin - y).square().sum(), 4)
    assert twin.equal(table) and fused(table).any()


def test_weights_can_change_between_steps():
    (table, groups), y = tied(edge_weight=WEIGHT), noise(NODES)
    optimizer = ProximalTV(groups, 0.1, lr=1)
    for factor in (1, 3):
        optimizer.param_groups[0]["edge_weight"] *= factor
        train(optimizer, lambda: (table - y).square().sum() / 2, 1)
        assert_close(table, tv_prox(y, EDGES, 0.1 * factor, WEIGHT))


def test_fused_groups_are_connected_sets_of_equal_values():
    table = torch.nn.Parameter(torch.tensor([[1.0, 5], [1, 5], [2, 5], [1, 5]]))
    optimizer = ProximalTV([{"params": [table], "edge_index": [[0, 1, 2], [1, 2, 3]]}], 1.0)
    assert optimizer.fused_groups(table).T.tolist() == [[0, 0, 1, 2], [0, 0, 0, 0]]
    assert optimizer.fused_groups(table, whole_nodes=True).tolist() == [0, 0, 1, 2]
    with pytest.raises(InputError, match="does not tie"):
        optimizer.fused_groups(table.detach())


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"params": torch.nn.Linear(NODES, 3)}, "names node 11, but there are 3"),
        ({"params": [torch.zeros(NODES), torch.zeros(3, NODES)]}, r"\[12\], \[3, 12\]"),
        ({"params": [torch.zeros(())]}, "first axis"),
        ({"params": [torch.zeros(NODES, dtype=torch.cfloat)]}, "complex"),
        ({"edge_index": None, "edge_weight": WEIGHT}, "no edge_index"),
        ({"edge_weight": -WEIGHT}, "not negative"),
        ({"lam": None}, "lam is missing"),
        ({"lam": torch.ones(3)}, "broadcast"),
    ],
)
def test_bad_groups(group, message):
    with pytest.raises(InputError, match=message):
        ProximalAdam(tied(2, **group)[1], 0.1)

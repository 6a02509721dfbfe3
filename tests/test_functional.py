import numpy as np
import pytest
import torch
from neural_cases import (
    EDGES,
    NODES,
    fused,
    layer,
    noise,
    objective,
    reference,
    statistics,
    two_regimes,
)
from torch.testing import assert_close

from tvlds import ConvergenceError, solve, tv_prox
from tvlds.errors import InputError
from tvlds.graph import Graph, topologies

GRAM, CROSS = statistics(two_regimes())


def test_solve_agrees_with_clarabel():
    x, weight = two_regimes(), noise(EDGES.shape[1]).abs()
    lam = torch.tensor([0.2, 0.1, 0.3, 0.05, 0.0]).double()
    coef = solve(*statistics(x, lags=2, bias=True), EDGES, lam, weight)
    assert_close(coef, reference(x, lam, weight=weight, lags=2, bias=True)[1], atol=1e-5, rtol=0)
    assert 0.2 < fused(coef)[..., :4].double().mean() < 0.95


def test_the_ends_of_the_path_are_separate_and_pooled_least_squares():
    assert_close(solve(GRAM, CROSS, EDGES, 0), CROSS @ GRAM.inverse())
    pooled = CROSS.sum(0) @ GRAM.sum(0).inverse()
    assert_close(solve(GRAM, CROSS, EDGES, 1e3), pooled.expand(NODES, 2, 2))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("lam", [0.0, 1e-3, 0.1])
def test_singular_statistics_survive_rounding(dtype, lam):
    x, model = two_regimes(time=4), layer(lags=2, bias=True)
    x[5] = 0
    model.set_coefficients(solve(*statistics(x.to(dtype), lags=2, bias=True), EDGES, lam))
    expected, _ = reference(x, lam, lags=2, bias=True)
    assert objective(model, x, lam) == pytest.approx(expected, rel=1e-5, abs=1e-8)
    assert model.coefficients().abs().max() < 100


def test_leading_axes_are_separate_problems():
    scales = torch.tensor([1e-4, 1.0, 1e4]).double()
    parts = [statistics(scale * two_regimes(seed=seed)) for seed, scale in enumerate(scales)]
    gram, cross = (torch.stack(each)[None] for each in zip(*parts, strict=True))
    lams = 0.1 * scales**2
    together = solve(gram, cross, EDGES, lams[:, None, None])
    for index, part in enumerate(parts):
        assert_close(together[0, index], solve(*part, EDGES, lams[index]))


def test_prox_of_two_nodes_has_a_closed_form():
    y = torch.tensor([[0.0, 0.0, 5.0], [1.0, 3.0, 1.0]])
    expected = torch.tensor([[0.5, 1.0, 5.0], [0.5, 2.0, 1.0]])
    assert_close(tv_prox(y, [[0], [1]], [0.5, 0.5, 0], [2.0]), expected)


@pytest.mark.parametrize("edges", [EDGES, topologies.chain(NODES), topologies.star(NODES)])
def test_prox_agrees_with_clarabel(edges):
    y, weight = noise(NODES, 1, 1), noise(edges.shape[1], seed=1).abs()
    one_transition = torch.cat([torch.ones_like(y), y], dim=1)
    _, expected = reference(one_transition, 0.4 / NODES, edges, weight)
    assert_close(tv_prox(y, edges, 0.4, weight), expected, atol=1e-5, rtol=0)


def test_results_are_of_the_kind_that_went_in():
    y = noise(NODES, 2, 3)
    expected = tv_prox(y, EDGES, 0.3)
    for dtype in (torch.float32, torch.bfloat16):
        assert_close(tv_prox(y.to(dtype), EDGES, 0.3), expected.to(dtype), atol=0.02, rtol=0)
    array = tv_prox(y.numpy().astype(np.float32), Graph.from_edge_index(EDGES, NODES), 0.3)
    assert isinstance(array, np.ndarray) and array.dtype == np.float32
    assert solve(GRAM.numpy(), CROSS.numpy(), EDGES, 0.1).dtype == np.float64
    assert tv_prox([0, 4], [[0], [1]], 1).tolist() == [1, 3]
    assert tv_prox(y[:, :0], EDGES, 1).shape == (NODES, 0, 3)


def test_arguments_are_neither_changed_nor_returned():
    y, gram, cross = noise(NODES), GRAM.clone(), CROSS.clone()
    tv_prox(y, np.zeros((2, 0), int), 0.0).zero_()
    solve(gram, cross, EDGES, 0.1).zero_()
    assert y.equal(noise(NODES)) and gram.equal(GRAM) and cross.equal(CROSS)


@pytest.mark.parametrize("backend", ["compiled", "tensor"])
def test_an_unfinished_solve_raises(backend):
    with pytest.raises(ConvergenceError, match="max_iter"):
        solve(GRAM, CROSS, EDGES, 0.05, backend=backend, max_iter=1, tol=1e-30)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(GRAM, CROSS, EDGES, -1.0), "lam is -1.0"),
        (lambda: solve(GRAM, CROSS, EDGES, float("nan")), "lam is nan"),
        (lambda: solve(GRAM, CROSS, EDGES, [0.1, np.inf]), "lam holds inf"),
        (lambda: solve(GRAM, CROSS, EDGES, torch.ones(3)), r"broadcast .* \[2, 2\]"),
        (lambda: solve(GRAM, CROSS, EDGES, "0.1"), "lam must be a number"),
        (lambda: solve(GRAM[1:], CROSS, EDGES, 0.1), r"must be \[12, 2, 2\]"),
        (lambda: solve(GRAM[0], CROSS[0], EDGES, 0.1), "cross must have shape"),
        (lambda: solve(GRAM / 0, CROSS, EDGES, 0.1), r"gram\[0, 0, 0\] is inf"),
        (lambda: solve(CROSS, GRAM, EDGES, 0.1), "swapped"),
        (lambda: solve(-GRAM, CROSS, EDGES, 0.1), r"gram\[0\] has a negative eigenvalue"),
        (lambda: solve(GRAM, CROSS, EDGES + 1, 0.1), "subtract 1"),
        (lambda: solve(GRAM, CROSS, EDGES, 0.1, backend="gpu"), "backend is 'gpu'"),
        (lambda: tv_prox([0.0, np.nan], [[0], [1]], 1), "y is not finite at node 1"),
        (lambda: tv_prox([0.0, np.inf], [[0], [1]], 1, backend="tensor"), r"y\[1\] is inf"),
        (lambda: tv_prox([0.0, 1.0], [[0], [1]], 1, [-1]), "not negative"),
        (lambda: tv_prox([0j, 1j], [[0], [1]], 1), "complex"),
        (lambda: tv_prox(1.0, [[0], [1]], 1), "single number"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()

import numpy as np
import pytest
import torch
from neural_cases import EDGES, NODES, fused, noise, statistics, two_regimes
from torch.autograd import gradcheck, gradgradcheck
from torch.testing import assert_close

from tvlds import solve, tv_prox
from tvlds.graph import topologies


def leaves(*values):
    return [torch.as_tensor(each, dtype=torch.float64).clone().requires_grad_() for each in values]


def weights(count):
    return 0.5 + noise(count, seed=2).abs()


@pytest.mark.parametrize("lam", [0.15, [[0.1, 0.2], [0.05, 0.3]], 100.0])
def test_solve_passes_gradcheck(lam):
    arguments = leaves(*statistics(two_regimes()), lam, weights(EDGES.shape[1]))

    def fit(gram, cross, lam, weight):
        return solve(gram, cross, EDGES, lam, weight)

    assert fused(fit(*arguments)).any()
    assert gradcheck(fit, arguments, check_forward_ad=True, fast_mode=True)


def test_gradients_reach_a_batch_of_series():
    def fit(x, lam):
        z, y = x[..., :-1, :], x[..., 1:, :]
        return solve(z.mT @ z, y.mT @ z, EDGES, lam)

    arguments = leaves(two_regimes(2, time=8), [[[0.05]], [[0.1]]])
    assert gradcheck(fit, arguments, fast_mode=True)
    assert gradgradcheck(fit, arguments, fast_mode=True)


@pytest.mark.parametrize("edges", [EDGES, topologies.chain(NODES)])
def test_prox_passes_gradcheck_with_repeated_edges_and_a_self_loop(edges):
    listed = np.hstack([[[3], [3]], edges[::-1], edges[:, :5]])
    arguments = leaves(noise(NODES, 2), [0.2, 0.4], weights(listed.shape[1]))

    def prox(y, lam, weight):
        return tv_prox(y, listed, lam, weight)

    assert 0 < fused(prox(*arguments), edges).double().mean() < 1
    assert gradcheck(prox, arguments, check_forward_ad=True, fast_mode=True)
    assert gradgradcheck(prox, arguments, fast_mode=True)


def test_at_zero_the_gradient_in_lam_is_the_one_from_above():
    (lam,) = leaves(0.0)
    tv_prox(torch.tensor([0.0, 1.0]), [[0], [1]], lam, [3.0])[0].backward()
    assert lam.grad.item() == pytest.approx(3)


def test_at_a_kink_the_gradient_is_that_of_the_fused_side():
    y, lam = leaves([0.0, 1.0], 0.5)
    tv_prox(y, [[0], [1]], lam)[0].backward()
    assert y.grad.tolist() == pytest.approx([0.5, 0.5]) and lam.grad == 0


@pytest.mark.parametrize("lam", [0.0, 1e-3, 0.1, 100.0])
def test_gradients_stay_moderate_with_singular_statistics(lam):
    x = two_regimes(time=4)
    x[5], x[..., 1] = 0, x[..., 0]
    arguments = leaves(*statistics(x, lags=2), lam, weights(EDGES.shape[1]))
    gram, cross, lam, weight = arguments
    (solve(gram, cross, EDGES, lam, weight) * noise(NODES, 2, 4)).sum().backward()
    assert all(each.grad.abs().max() < 1e6 for each in arguments) and cross.grad.any()


def test_singular_nodes_have_exact_gradients_once_their_groups_are_regular():
    def fit(x):
        z, y = x[..., :-1, :], x[..., 1:, :]
        return solve(z.mT @ z, y.mT @ z, EDGES, 0.2)

    assert gradcheck(fit, leaves(two_regimes(time=3, dim=3)), fast_mode=True)


@pytest.mark.parametrize(("backend", "dtype"), [("tensor", torch.float64), ("auto", torch.float32)])
def test_other_backends_and_dtypes_give_the_same_gradients(backend, dtype):
    def gradients(backend, dtype):
        arguments = leaves(*statistics(two_regimes()), 0.15, weights(EDGES.shape[1]))
        gram, cross, lam, weight = (each.to(dtype) for each in arguments)
        coef = solve(gram, cross, EDGES, lam, weight, backend=backend)
        return torch.autograd.grad(coef.square().sum(), arguments)

    assert_close(gradients(backend, dtype), gradients("auto", torch.float64), atol=1e-5, rtol=1e-4)

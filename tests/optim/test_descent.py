import pytest
import torch
from neural_cases import (
    EDGES,
    NODES,
    Forecaster,
    fused,
    layer,
    noise,
    objective,
    reference,
    statistics,
    train,
    two_regimes,
)
from torch.testing import assert_close

from tvlds import ProximalTV, fit, solve, tv_prox
from tvlds.errors import InputError


def test_a_step_is_a_gradient_step_and_then_the_prox():
    model, x = layer(seed=1, bias=True), two_regimes()
    start = model.coefficients().detach()
    train(ProximalTV(model, 0.5, lr=0.1), lambda: model.loss(x), 1)
    gradient = torch.cat([model.A.grad, model.b.grad[..., None]], dim=-1)
    assert_close(model.coefficients(), tv_prox(start - 0.1 * gradient, EDGES, 0.05))


def test_proximal_gradient_reaches_the_fit():
    model, x = layer(), two_regimes()
    lr = NODES / float(torch.linalg.eigvalsh(statistics(x)[0]).max())
    train(ProximalTV(model, 0.1, lr), lambda: model.loss(x), 150)
    exact = fit(x, EDGES, 0.1)
    assert objective(model, x, 0.1) == pytest.approx(exact.objective, rel=1e-10)
    assert fused(model.A).equal(fused(exact.A))


@pytest.mark.parametrize("time", [30, 5], ids=["regular", "singular"])
def test_one_newton_step_from_anywhere_is_exact(time):
    x, u = two_regimes(time=time), noise(NODES, time, 1, seed=5)
    model = layer(seed=1, lags=2, bias=True, input_dim=1)
    shape = {"lags": 2, "bias": True, "inputs": u}
    optimizer = ProximalTV(model, 1.0, gram=statistics(x, **shape)[0])
    for lam in (0.1, 0.01, torch.tensor([0.1, 0.1, 0.2, 0.2, 0.05, 0.0]).double()):
        optimizer.param_groups[0]["lam"] = lam
        train(optimizer, lambda: model.loss(x, u), 1)
        assert objective(model, x, lam, u) == pytest.approx(reference(x, lam, **shape)[0], rel=1e-7)
        assert optimizer.kkt < 1e-7


@pytest.mark.parametrize("lam", [0.0, 0.01])
def test_newton_in_float32_with_singular_statistics(lam):
    model, x = layer(lags=2, bias=True).float(), two_regimes(time=4).float()
    gram, _ = statistics(x, lags=2, bias=True)
    train(ProximalTV(model, lam, gram=gram), lambda: model.loss(x), 3)
    expected, _ = reference(x, lam, lags=2, bias=True)
    assert objective(model, x, lam) == pytest.approx(expected, rel=1e-4, abs=1e-7)


def test_damped_newton_has_the_same_fixed_point():
    model, x = layer(), two_regimes()
    gram, cross = statistics(x)
    train(ProximalTV(model, 0.1, lr=0.5, gram=gram), lambda: model.loss(x), 35)
    assert_close(model.A, solve(gram, cross, EDGES, 0.1))


def test_newton_fits_around_a_frozen_parameter():
    model, x = layer(seed=1, bias=True), two_regimes()
    b = model.b.requires_grad_(False).clone()
    train(ProximalTV(model, 0.1, gram=statistics(x, bias=True)[0]), lambda: model.loss(x), 1)
    z, y = x[:, :-1], x[:, 1:] - b[:, None]
    assert_close(model.A, solve(z.mT @ z, y.mT @ z, EDGES, 0.1))
    assert model.b.equal(b)


def test_newton_on_several_layers():
    layers, x = torch.nn.ModuleList([layer(), layer(lags=2)]), two_regimes()
    grams = {each: statistics(x, lags=each.lags)[0] for each in layers}
    train(ProximalTV(layers, 0.1, gram=grams), lambda: sum(each.loss(x) for each in layers), 1)
    for each in layers:
        assert_close(each.A, solve(*statistics(x, lags=each.lags), EDGES, 0.1))


def test_without_a_penalty_it_is_sgd():
    ours, theirs, x = Forecaster(), Forecaster(), two_regimes()
    train(ProximalTV(ours, 0, lr=0.2), lambda: ours.loss(x), 5)
    train(torch.optim.SGD(theirs.parameters(), lr=0.2), lambda: theirs.loss(x), 5)
    assert_close(ours.state_dict(), theirs.state_dict())


@pytest.mark.parametrize(
    ("model", "gram", "message"),
    [
        (layer(bias=True), torch.ones(NODES, 2, 2), r"needs \[12, 3, 3\]"),
        (layer(), torch.full((NODES, 2, 2), torch.nan), "must be finite"),
        (Forecaster(), torch.ones(NODES, 2, 2), "2 GraphLDS layers"),
        (layer(), {layer(): torch.ones(NODES, 2, 2)}, "not a GraphLDS that this optimizer"),
    ],
)
def test_bad_gram(model, gram, message):
    with pytest.raises(InputError, match=message):
        ProximalTV(model, 0.1, gram=gram)

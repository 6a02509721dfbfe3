import cvxpy as cp
import pytest
import torch
from neural_cases import EDGES, NODES, Forecaster, fused, layer, objective, train, two_regimes
from torch.testing import assert_close

from tvlds import ProximalAdam, fit
from tvlds.errors import InputError


@pytest.mark.parametrize("options", [{}, {"amsgrad": True, "weight_decay": 0.1, "eps": 1e-3}])
def test_without_a_penalty_it_is_adamw(options):
    ours, theirs, x = Forecaster(), Forecaster(), two_regimes()
    train(ProximalAdam(ours, 0, lr=0.05, **options), lambda: ours.loss(x), 10)
    adamw = torch.optim.AdamW(theirs.parameters(), lr=0.05, **{"weight_decay": 0, **options})
    train(adamw, lambda: theirs.loss(x), 10)
    assert_close(ours.state_dict(), theirs.state_dict())


def test_the_first_step_is_the_prox_in_the_metric_of_the_gradients_size():
    model, x = layer(dim=1, seed=1), two_regimes(dim=1)
    start = model.A.detach().flatten().numpy().copy()
    train(ProximalAdam(model, 0.5, lr=0.2), lambda: model.loss(x), 1)
    gradient, a = model.A.grad.flatten().numpy(), cp.Variable(NODES)
    cost = gradient @ a + abs(gradient) @ (a - start) ** 2 / (2 * 0.2)
    cp.Problem(cp.Minimize(cost + 0.5 * cp.norm1(a[EDGES[0]] - a[EDGES[1]]))).solve(cp.CLARABEL)
    assert_close(model.A.flatten(), torch.from_numpy(a.value), atol=1e-5, rtol=0)


@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_it_reaches_the_fit_and_its_fused_edges(dtype):
    model, x = layer().to(dtype), two_regimes()
    x[4], x[7, 10:20] = torch.nan, torch.nan
    optimizer = ProximalAdam(model, 0.1, lr=0.05, betas=(0.5, 0.999))
    decay = torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.985)
    train(optimizer, lambda: model.loss(x.to(dtype)), 200, decay)
    exact = fit(x, EDGES, 0.1)
    assert objective(model, x, 0.1) == pytest.approx(exact.objective, rel=1e-6)
    observed = (EDGES != 4).all(0)
    assert fused(model.A)[observed].equal(fused(exact.A)[observed])


def test_every_layer_of_a_network_fuses_while_the_loss_falls():
    model, x = Forecaster(), two_regimes(4)
    before = model.loss(x)
    train(ProximalAdam(model, 3e-3, lr=0.03), lambda: model.loss(x), 40)
    assert model.loss(x) < 0.7 * before
    for each in (model.latent, model.direct):
        assert 0.3 < fused(each.coefficients()).double().mean() < 1


@pytest.mark.parametrize("options", [{"betas": (0.9, 1.0)}, {"eps": 0}, {"weight_decay": -1}])
def test_bad_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        ProximalAdam(layer(), 0.1, **options)

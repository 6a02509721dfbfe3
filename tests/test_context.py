import copy
import pickle

import pytest
import torch
from neural_cases import EDGES, NODES, layer, noise, reference, train, two_regimes
from torch.autograd import gradcheck
from torch.func import functional_call
from torch.testing import assert_close
from torch.utils.data import DataLoader
from torch_geometric.data import Batch, Data

from tvlds import ContextLDS, ProximalAdam, fit, tv_prox
from tvlds.dynamics import spectral_radius
from tvlds.errors import InputError


def context(lam=0.1, **options):
    return ContextLDS(NODES, 2, EDGES, lam, **options).double()


def test_each_sample_is_forecast_by_its_own_exact_fit():
    x, u, weight = two_regimes(2), noise(2, NODES, 32, 1, seed=4), noise(EDGES.shape[1]).relu()
    x[1, 3, 5] = torch.nan
    shape, lam = {"lags": 2, "bias": True}, torch.tensor([0.1, 0.1, 0.2, 0.2, 0.1, 0.0])
    forecasts = context(lam, edge_weight=weight, input_dim=1, **shape)(x, 3, u)
    for series, inputs, forecast in zip(x, u, forecasts, strict=True):
        model = layer(input_dim=1, **shape)
        model.set_coefficients(reference(series, lam, EDGES, weight, inputs=inputs, **shape)[1])
        assert_close(forecast, model.forecast(series, 3, inputs), atol=1e-4, rtol=0)


def test_gradcheck_through_series_lam_and_weights():
    model = context()
    parameters = dict(model.named_parameters())

    def forecast(x, *values):
        return functional_call(model, dict(zip(parameters, values, strict=True)), (x, 2))

    x = two_regimes(2, time=10).requires_grad_()
    assert gradcheck(forecast, (x, *parameters.values()), fast_mode=True)


def test_it_learns_to_cut_the_edges_between_regimes():
    model, x = context(0.05), two_regimes(48, time=9)

    def loss():
        return (model(x[..., :-1, :]) - x[..., -1:, :]).square().mean()

    before = loss()
    train(torch.optim.Adam(model.parameters(), 0.15), loss, 15)
    across = (model.edge_index[0] < 6) != (model.edge_index[1] < 6)
    assert loss() < 0.95 * before
    assert model.edge_weight[across].max() < model.edge_weight[~across].median()


def test_gradients_stay_finite_with_gaps_and_windows_too_short_to_fit():
    model, x = context(lags=2, bias=True), two_regimes(3, time=5)
    x[0], x[1, 4], x[2, 6, 1, 0] = torch.nan, torch.nan, torch.nan
    forecast = model(x.requires_grad_(), 2)
    assert forecast.isnan().any((-2, -1)).sum(-1).tolist() == [NODES, 1, 0]
    forecast.nansum().backward()
    assert all(each.grad.isfinite().all() and each.grad.any() for each in (x, *model.parameters()))


def test_zeros_stay_zero_and_frozen_values_stay_put():
    model, x = context([0.1, 0.0], learn_edge_weight=False), two_regimes(2)
    train(torch.optim.AdamW(model.parameters(), 0.1), lambda: model(x).square().sum(), 2)
    assert model.lam[1] == 0 and abs(model.lam[0] - 0.1) > 1e-3 and (model.edge_weight == 1).all()


def test_batches_precision_copies_and_compilation():
    model, x = context().float(), two_regimes(3).float()
    expected = model(x, 2)
    assert expected.dtype == torch.float32 and model(x[:0]).shape == (0, NODES, 1, 2)
    assert_close(model(x[1], 2), expected[1])
    assert_close(model(Batch.from_data_list([Data(x=s) for s in x]), 2), expected.flatten(0, 1))
    compiled = torch.compile(model, fullgraph=True, backend="eager")
    for twin in (copy.deepcopy(model), pickle.loads(pickle.dumps(model)), compiled):
        assert_close(twin(x, 2), expected)
    coef = model.coefficients(x)
    with torch.autocast("cpu", torch.bfloat16):
        assert model.coefficients(x).equal(coef)
        assert_close(model(x, 2).float(), expected, atol=0.05, rtol=0.02)


def test_max_radius():
    x = two_regimes(4, time=4)
    free, bounded = context(1e-3), context(1e-3, max_radius=0.9)
    radius = spectral_radius(free.coefficients(x))
    assert radius.max() > 1.1
    assert_close(spectral_radius(bounded.coefficients(x)), radius.clamp(max=0.9))


def test_threads_and_random_state_are_left_alone():
    x, threads, state = two_regimes(2), torch.get_num_threads(), torch.get_rng_state()
    context()(x).sum().backward()
    model = layer()
    train(ProximalAdam(model, 0.1), lambda: model.loss(x), 1)
    assert torch.get_num_threads() == threads and torch.get_rng_state().equal(state)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_loader_workers_can_fit_after_the_parent_has():
    x = two_regimes(4)

    def work(series):
        return fit(series, EDGES, 0.1).A, tv_prox(series, EDGES, 0.3)

    expected = [work(series) for series in x]
    loader = DataLoader(
        x, None, collate_fn=lambda series: [each.detach() for each in work(series)],
        num_workers=2, timeout=60, multiprocessing_context="fork",
    )  # fmt: skip
    assert_close(list(loader), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: context(-1.0), "not negative"),
        (lambda: context([0.1] * 3), "broadcast"),
        (lambda: context(lags=2)(noise(NODES, 2, 2)), "needs at least 3"),
        (lambda: context()(noise(NODES + 1, 9, 2)), "this model needs"),
        (lambda: context()(noise(NODES, 9, 2), 0), "steps is 0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()

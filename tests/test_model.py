import copy
import pickle

import numpy as np
import pytest
import torch
from neural_cases import EDGES, NODES, layer, noise, transitions, two_regimes
from torch.testing import assert_close
from torch_geometric.data import Batch, Data

from tvlds import GraphLDS
from tvlds.errors import InputError

FULL = {"lags": 2, "bias": True, "input_dim": 3}


def test_predictions_follow_the_equation():
    model, x, u = layer(seed=1, **FULL), two_regimes(time=6), noise(NODES, 6, 3)
    predictions = model(x, u)
    assert predictions.shape == (NODES, 5, 2)
    for node in (0, 7):
        for t in range(1, 6):
            state = torch.cat([x[node, t], x[node, t - 1]])
            expected = model.A[node] @ state + model.B[node] @ u[node, t] + model.b[node]
            assert_close(predictions[node, t - 1], expected)


def test_forecast_is_a_matrix_power():
    model, x = layer(seed=1), two_regimes()
    powers = [torch.linalg.matrix_power(model.A, k) @ x[:, -1, :, None] for k in range(1, 5)]
    assert_close(model.forecast(x, 4), torch.cat(powers, dim=-1).mT)


@pytest.mark.parametrize("spare", [0, 1])
def test_forecast_reads_future_inputs(spare):
    model, x, u = layer(seed=1, **FULL), two_regimes(time=5), noise(NODES, 7 + spare, 3)
    continued = torch.cat([x, model.forecast(x, 3, u)], dim=1)
    assert_close(model(continued[:, :-1], u[:, :7])[:, -3:], continued[:, -3:])


def test_loss_sums_the_complete_transitions_of_all_trajectories():
    model, x = layer(seed=1, lags=2), two_regimes(3)
    x[0, 2, 5, 1] = x[1, 4, :, :] = torch.nan
    total = 0
    for series in x:
        z, y = transitions(series, lags=2)
        total += (y - z @ model.A.detach().mT).square().sum(-1).nansum()
    assert_close(model.loss(x), total / (2 * NODES))


def test_total_variation_counts_each_edge_once():
    model = GraphLDS(3, 1, [[0, 1, 1, 2], [1, 0, 2, 2]], [1.0, 3.0, 0.5, 9.0], bias=True)
    model.set_coefficients([[[1.0, 0.0]], [[2.0, 0.0]], [[6.0, 1.0]]])
    assert model.total_variation().item() == 2 * 1 + 0.5 * (4 + 1)
    assert model.total_variation(torch.tensor([0.0, 2.0])).item() == 1


def test_gaps_spoil_only_their_own_predictions_and_no_gradient():
    model, x, u = layer(seed=1, **FULL), two_regimes(time=8), noise(NODES, 10, 3)
    x[3, 4, 0] = x[5, -1, 1] = u[6, 2, 1] = torch.nan
    x.requires_grad_(), u.requires_grad_()
    predictions, forecast = model(x, u[:, :8]), model.forecast(x, 3, u)
    assert predictions.isnan().any(-1).nonzero().tolist() == [[3, 3], [3, 4], [5, 6], [6, 1]]
    assert forecast.isnan().any((1, 2)).nonzero().tolist() == [[5]]
    (
        predictions.square().nansum() + forecast.square().nansum() + model.loss(x, u[:, :8])
    ).backward()
    for tensor in (x, u, *model.parameters()):
        assert tensor.grad.isfinite().all() and tensor.grad.any()


def test_leading_axes_and_pyg_objects():
    model, x, u = layer(seed=1, input_dim=1), two_regimes(2, 3), noise(2, 3, NODES, 30, 1)
    together = model(x, u)
    assert_close(together[1, 2], model(x[1, 2], u[1, 2]))
    graphs = [Data(x=x[0, i], inputs=u[0, i], edge_index=torch.tensor(EDGES)) for i in range(3)]
    batch = Batch.from_data_list(graphs)
    assert_close(model(graphs[1]), together[0, 1])
    assert_close(model(batch), together[0].flatten(0, 1))
    assert_close(model.forecast(batch, 1), together[0, ..., -1:, :].flatten(0, 1))
    assert_close(model.loss(batch), model.loss(x[0], u[0]))
    with pytest.raises(InputError, match="Graph 0 of the batch has 11 nodes"):
        model(Batch.from_data_list([Data(x=x[0, 0, :11]), Data(x=noise(13, 30, 2))]))


@pytest.mark.parametrize("own", [torch.float32, torch.float64])
@pytest.mark.parametrize("given", [np.float32, np.float64])
def test_results_have_the_dtype_of_the_series(own, given):
    x = two_regimes().numpy().astype(given)[:, ::-1]
    model = layer(seed=1).to(own)
    assert model(x).detach().numpy().dtype == model.forecast(x, 2).detach().numpy().dtype == given


def test_autocast():
    model, x = layer(seed=1, bias=True).float(), two_regimes().float()
    with torch.autocast("cpu", torch.bfloat16):
        predictions, forecast, loss = model(x), model.forecast(x, 3), model.loss(x)
    assert predictions.dtype == forecast.dtype == torch.bfloat16
    assert_close(predictions.float(), model(x), atol=0.05, rtol=0.02)
    assert_close(loss, model.loss(x), atol=0, rtol=0.01)
    loss.backward()
    assert model.A.grad.dtype == torch.float32


def test_nothing_stays_behind_on_a_change_of_device():
    model, x = layer(bias=True).to("meta"), two_regimes().to("meta")
    results = model(x), model.forecast(x, 2), model.loss(x), model.total_variation()
    assert all(result.is_meta for result in results)


def test_copies_are_equal_and_independent():
    model, x = layer(seed=1, lags=2, bias=True), two_regimes()
    restored = layer(lags=2, bias=True)
    restored.load_state_dict(model.state_dict())
    expected = model(x), model.total_variation()
    twins = [copy.deepcopy(model), pickle.loads(pickle.dumps(model)), restored]
    model.set_coefficients(torch.zeros(NODES, 2, 5))
    for twin in twins:
        assert_close((twin(x), twin.total_variation()), expected, rtol=0, atol=0)


def test_forward_compiles_to_one_graph():
    model, x, u = layer(seed=1, **FULL), two_regimes(2), noise(2, NODES, 30, 3)
    x[0, 1, 2] = torch.nan
    compiled = torch.compile(model, fullgraph=True, backend="aot_eager")
    assert_close(compiled(x, u), model(x, u), equal_nan=True)
    gradients = [torch.autograd.grad(f(x, u).nansum(), model.A) for f in (compiled, model)]
    assert_close(*gradients)


def test_spectral_radius_is_that_of_the_characteristic_polynomial():
    model = layer(dim=1, seed=2, lags=3)
    expected = [np.abs(np.roots([1, *-row])).max() for row in model.A.detach()[:, 0].numpy()]
    assert_close(model.spectral_radius(), torch.tensor(expected))


def test_stabilize_bounds_forecasts_and_leaves_stable_nodes_alone():
    model, x = layer(seed=3, lags=2), two_regimes()
    with torch.no_grad():
        model.A[:4] = 4 * model.A[0]
    before, radius = model.A.detach().clone(), model.spectral_radius()
    assert model.forecast(x, 200).abs().max() > 1e6
    model.stabilize(0.95)
    assert_close(model.spectral_radius(), radius.clamp(max=0.95))
    assert model.A[radius < 0.95].equal(before[radius < 0.95]) and model.A[0].equal(model.A[3])
    assert model.forecast(x, 200)[:, -1].abs().max() < 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GraphLDS(3, 1, [[1, 2], [2, 3]]), "subtract 1"),
        (lambda: GraphLDS(3, 1, [[0], [1]], [-1.0]), "not negative"),
        (lambda: layer(lags=0), "lags is 0"),
        (lambda: layer(dim=1.5), "dim is 1.5"),
        (lambda: layer()(noise(30, NODES, 2)), r"needs \[..., 12, time, 2\]"),
        (lambda: layer()(noise(NODES, 30)), "must have shape"),
        (lambda: layer(lags=3)(noise(NODES, 2, 2)), "needs at least 3"),
        (lambda: layer(lags=2).loss(noise(NODES, 2, 2)), "needs at least 3"),
        (lambda: layer()(noise(NODES, 3, 2) / 0), "infinite at node 0"),
        (lambda: layer().forecast(two_regimes(), 0), "steps is 0"),
        (lambda: layer(input_dim=1)(two_regimes()), r"pass inputs of shape \[12, 30, 1\]"),
        (lambda: layer()(two_regimes(), two_regimes()), "takes none"),
        (lambda: layer(input_dim=2).forecast(two_regimes(), 3, two_regimes()), "2 future ones"),
        (lambda: layer().set_coefficients(noise(NODES, 2, 3)), r"needs \[12, 2, 2\]"),
        (lambda: layer().stabilize(0), "must be positive"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()

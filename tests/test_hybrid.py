import io

import pytest
import torch
from neural_cases import NODES, layer, noise, two_regimes
from torch.testing import assert_close

from tvlds.errors import InputError
from tvlds.graph import Graph
from tvlds.hybrid import GraphNetwork, Hybrid


def scrambled(module):
    with torch.no_grad():
        for seed, parameter in enumerate(module.parameters()):
            parameter.copy_(0.3 * noise(*parameter.shape, seed=seed))
    return module.double()


def test_a_new_hybrid_predicts_as_its_linear_part():
    lds, x = layer(seed=1, lags=2), two_regimes(2)
    hybrid = Hybrid(lds, context=5, hidden=4, layers=1)
    assert_close(hybrid(x), lds(x)[..., 3:, :])
    assert_close(hybrid.forecast(x, 3), lds.forecast(x, 3))


def test_a_prediction_reads_its_window_at_nodes_within_reach():
    graph = Graph.from_edge_index([[0, 1, 2], [1, 2, 3]], 5, [1.0, 2.0, 1.0])
    network, x = scrambled(GraphNetwork(graph, 2, 3, 4, 2)), noise(5, 8, 2).requires_grad_()
    network(x)[0, 2].sum().backward()
    read = x.grad.any(-1).nonzero().tolist()
    assert read == [[node, time] for node in (0, 1, 2) for time in (2, 3, 4)]


def test_the_network_predicts_across_gaps():
    network, x = scrambled(GraphNetwork(layer().graph, 2, 3, 4, 1)), two_regimes()
    x[2], x[5, 7, 0] = torch.nan, torch.nan
    network(x).sum().backward()
    assert all(each.grad.isfinite().all() for each in network.parameters())


def test_a_stored_hybrid_predicts_the_same_and_draws_no_random_numbers():
    hybrid, x, file = scrambled(Hybrid(layer(), 3, 4, 2)), two_regimes(), io.BytesIO()
    torch.save(hybrid.state(), file)
    file.seek(0)
    random_state = torch.get_rng_state()
    restored = Hybrid.from_state(torch.load(file, weights_only=True), hybrid.lds)
    assert restored.forecast(x, 4).equal(hybrid.forecast(x, 4))
    assert restored.forecast(x, 4).shape == (NODES, 4, 2)
    assert torch.get_rng_state().equal(random_state)


@pytest.mark.parametrize("damage", [{"hidden": 10**6}, {"layers": 10**9}, {"weights": None}])
def test_a_damaged_state_is_refused(damage):
    hybrid = Hybrid(layer(), 3, 4, 2)
    with pytest.raises(InputError, match="damaged"):
        Hybrid.from_state(hybrid.state() | damage, hybrid.lds)

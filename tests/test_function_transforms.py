"""`tv_prox`, `solve` and the layers under torch.func and torch.compile."""

import numpy as np
import pytest
import torch
from neural_cases import EDGES, NODES, layer, noise, statistics, two_regimes
from scipy.sparse import coo_array
from torch.func import functional_call, grad, jacfwd, jacrev, jvp, vmap
from torch.testing import assert_close

from tvlds import ContextLDS, solve, tv_prox
from tvlds.errors import InputError
from tvlds.graph import topologies

GRID, CHAIN = torch.from_numpy(EDGES), torch.from_numpy(topologies.chain(NODES))
Y, LAM, WEIGHT = noise(NODES, 2), torch.tensor([0.2, 0.4]).double(), 0.5 + noise(17, seed=2).abs()
GRAM, CROSS = statistics(two_regimes())
CASES = {
    "chain": (lambda y, lam: tv_prox(y, CHAIN, lam), (Y, LAM)),
    "grid": (lambda y, lam, weight: tv_prox(y, GRID, lam, weight), (Y, LAM, WEIGHT)),
    "solve": (lambda g, c, lam, w: solve(g, c, GRID, lam, w), (GRAM, CROSS, LAM / 3, WEIGHT)),
}
cases = pytest.mark.parametrize(("function", "arguments"), CASES.values(), ids=CASES)


def directions(arguments):
    return tuple(noise(*each.shape, seed=7 + at) for at, each in enumerate(arguments))


def difference(function, arguments, step=1e-6):
    pairs = list(zip(arguments, directions(arguments), strict=True))
    above, below = (function(*[x + h * d for x, d in pairs]) for h in (step, -step))
    return (above - below) / (2 * step)


def leaves(arguments):
    return [each.clone().requires_grad_() for each in arguments]


@cases
def test_jvp_is_the_finite_difference_also_of_a_jvp(function, arguments):
    def tangent(*at):
        return jvp(lambda *inner: function(*inner).square(), at, directions(at))[1]

    expected = difference(lambda *at: function(*at).square(), arguments)
    assert_close(tangent(*arguments), expected, atol=1e-6, rtol=1e-5)
    second = jvp(tangent, arguments, directions(arguments))[1]
    assert_close(second, difference(tangent, arguments), atol=1e-5, rtol=1e-4)


@cases
def test_jacobians_agree_in_every_mode(function, arguments):
    every = tuple(range(len(arguments)))
    expected = torch.autograd.functional.jacobian(function, arguments)
    assert all(each.any() for each in expected)
    assert_close(jacrev(function, every)(*arguments), expected)
    assert_close(jacfwd(function, every)(*arguments), expected)


@cases
def test_vmap_over_any_argument_is_a_loop(function, arguments):
    gradient = grad(lambda *at: function(*at).square().sum(), tuple(range(len(arguments))))
    for at, argument in enumerate(arguments):
        samples = [(*arguments[:at], k * argument, *arguments[at + 1 :]) for k in (1, 0.5, 2)]
        batch = list(arguments)
        batch[at] = torch.stack([sample[at] for sample in samples], dim=1)
        in_dims = tuple(1 if each == at else None for each in range(len(arguments)))
        assert_close(vmap(function, in_dims)(*batch)[1], function(*samples[1]))
        assert_close([each[2] for each in vmap(gradient, in_dims)(*batch)], gradient(*samples[2]))


@cases
def test_the_result_can_be_changed_in_place(function, arguments):
    at = leaves(arguments)
    expected = torch.autograd.grad(function(*at).relu().sum(), at)
    assert_close(torch.autograd.grad(function(*at).relu_().sum(), at), expected)
    assert_close(grad(lambda *at: function(*at).relu_().sum())(*arguments), expected[0])


@cases
def test_one_compiled_graph_with_gradients_and_checks(function, arguments):
    compiled, at = torch.compile(function, fullgraph=True, backend="aot_eager"), leaves(arguments)
    results = [f(*at) for f in (compiled, function)]
    assert_close(*results)
    assert_close(*(torch.autograd.grad(each.square().sum(), at) for each in results))
    with pytest.raises(InputError, match="finite"):
        compiled(*leaves([arguments[0] / 0, *arguments[1:]]))


def test_compiled_forward_mode_keeps_the_tangent_with_numbers_and_lists_as_arguments():
    edges = EDGES.tolist()

    def tangent(y):
        return jvp(lambda y: tv_prox(y, edges, 0.3), (y,), (y,))[1]

    assert_close(torch.compile(tangent, fullgraph=True, backend="aot_eager")(Y), tangent(Y))


@pytest.mark.parametrize("name", ["tv_prox", "solve", "solve_on_groups"])
def test_opcheck(name):
    y, gram, cross, lam, weight = leaves([Y, GRAM, CROSS, LAM.repeat(2, 1) / 3, WEIGHT])
    arguments = {
        "tv_prox": (y, CHAIN, *leaves([LAM])),
        "solve": (gram, cross, GRID, lam, weight),
        "solve_on_groups": (gram, cross, GRID, lam.detach(), None, solve(GRAM, CROSS, GRID, 0.1)),
    }
    torch.library.opcheck(getattr(torch.ops.tvlds, name), arguments[name])


@pytest.mark.parametrize("kind", ["GraphLDS", "ContextLDS"])
def test_a_layer_gives_gradients_per_sample_and_tangents(kind):
    context = ContextLDS(NODES, 2, EDGES, 0.1, max_radius=5).double()
    model, x = layer(seed=1, bias=True) if kind == "GraphLDS" else context, two_regimes(3)
    x[0, 1, 2] = torch.nan
    parameters = dict(model.named_parameters())

    def loss(parameters, x):
        return functional_call(model, parameters, (x,)).nan_to_num().square().sum()

    found = vmap(grad(loss), (None, 0))(parameters, x)
    expected = torch.autograd.grad(loss(parameters, x[0]), list(parameters.values()))
    assert_close([each[0] for each in found.values()], expected)
    tangent = jvp(model, (x[1],), directions([x[1]]))[1]
    assert_close(tangent, difference(model, [x[1]]), atol=1e-6, rtol=1e-5)


@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr])
@pytest.mark.filterwarnings("ignore:Sparse")
def test_a_sparse_adjacency_is_a_weighted_edge_list(layout):
    (weight,) = leaves([WEIGHT])
    expected = tv_prox(Y, GRID, LAM, weight)
    upper = torch.zeros(NODES, NODES, dtype=torch.float64).index_put(tuple(GRID), weight)
    found = tv_prox(Y, (upper + upper.T).to_sparse(layout=layout), LAM)
    assert_close(found, expected)
    assert_close(*(torch.autograd.grad(each.square().sum(), weight) for each in (found, expected)))
    from_scipy = coo_array((WEIGHT.numpy(), tuple(EDGES)), shape=(NODES, NODES)).tocsr()
    assert_close(tv_prox(Y, from_scipy, LAM), expected)
    with pytest.raises(InputError, match="sparse format"):
        tv_prox(Y, np.eye(NODES), LAM)

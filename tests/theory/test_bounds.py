from math import log, sqrt

import numpy as np
import pytest

from tvlds.errors import InputError
from tvlds.graph import Graph, topologies
from tvlds.simulation.series import simulate, trajectories
from tvlds.theory import Constants, stable_bound, theorem_bound, theoretical_lam

# Four nodes on a complete graph, one with A = I/2 and three with A = 0, observed for T = 2:
# small enough for every quantity to have a closed form.
EDGES = topologies.complete(4)
A = np.array([0.5, 0, 0, 0])[:, None, None] * np.eye(2)
MU, MU_PRIME, BETA = sqrt(2) / 4, sqrt(3) / 4, (1 + sqrt(17)) / 4
DISPERSION, KAPPA = sqrt(3) / 8, 1 / (2 * sqrt(3))


@pytest.mark.parametrize(
    ("support", "sparsity", "rest"), [("changes", 6**0.5 / KAPPA, 0), ("empty", 0, 3)]
)
def test_theorem_against_closed_forms(support, sparsity, rest):
    constants = Constants(f1=2, f2=3, f3=5, margin=0.1)
    found = theorem_bound(
        A, EDGES, 2, support=support, delta=0.1, v=4, radius=0.5, constants=constants
    )
    zeta = 2 * (4.5 + 3 * 4) * log(10)
    f1 = sqrt(2) * sqrt(zeta / 4 + 1) * sqrt(log(10) + 2 * log(zeta / 4 + 1))
    f2 = 3 * sqrt(MU**2 * 2.25 * log(240) ** 2)
    psi = 4 * sparsity + 8 * rest + 1
    f3 = (
        5
        * BETA**2
        * (MU_PRIME**2 * psi**2 * log(24) + MU_PRIME * psi * sqrt(2 * log(24)) + sqrt(2))
    )
    lam = max(f1, f2) / 2
    assert [found.terms[name] for name in ("F1", "F2", "F3")] == pytest.approx([f1, f2, f3])
    assert found.lam == pytest.approx(lam)
    assert found.error == pytest.approx(4 * lam * (1 + 3 * sparsity) + sqrt(16 * lam * rest) + 0.5)
    assert found.mse == pytest.approx(found.error**2 / 4)
    cross = MU / 2 * (1 + sparsity + 2 * rest) * (2 * DISPERSION + BETA**2 * sqrt(8) * log(120))
    needed = [2 * f3, BETA**2 / 4 * (sqrt(8) + 2) * 6, cross]
    assert [found.conditions[name].needed for name in "123"] == pytest.approx(needed)
    assert found.conditions["1"].available == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("support", "sparsity", "rest"), [("changes", 6**0.5 / KAPPA, 0), ("empty", 0, 3)]
)
def test_corollaries_against_closed_forms(support, sparsity, rest):
    constants = Constants(lam=3, sample_size=2, rate=5)
    found = stable_bound(A, EDGES, 2, support=support, delta=0.1, v=4, constants=constants)
    multiplier, phi = 2 * max(sqrt(8) * log(160), MU * log(120)), 1 + sparsity + sqrt(2) * rest
    assert found.lam == pytest.approx(3 / 4 * sqrt(2) * multiplier)
    needed = {
        "C1": 2 * 64 * (1 + MU_PRIME * phi * sqrt(log(120))) ** 2,
        "C2": 2 * 36 * 4,
        "C3a": 2 * MU**2 * phi**2 * log(120) ** 2 * 16,
        "C3b": 2 * MU * phi * DISPERSION,
    }
    assert {name: each.needed for name, each in found.conditions.items()} == pytest.approx(needed)
    rate = multiplier / sqrt(8) * (1 + sparsity) + sqrt(multiplier / sqrt(32) * rest)
    assert found.terms["rate"] == pytest.approx(25 * rate**2)
    same_lam = theorem_bound(A, EDGES, 2, support=support, lam=found.lam)
    assert found.error == pytest.approx(same_lam.error)


def test_a_mask_is_a_support():
    mask = A[EDGES[0]] != A[EDGES[1]]
    assert theorem_bound(A, EDGES[:, ::-1], 5, support=mask[::-1]) == theorem_bound(A, EDGES, 5)


def test_conditions_come_to_hold_on_identical_systems_and_no_guarantee_is_claimed():
    systems = np.zeros((30, 1, 1))
    short, long = (stable_bound(systems, topologies.complete(30), steps) for steps in (3, 100))
    assert not short.conditions["C1"].holds
    assert all(each.holds for each in long.conditions.values())
    assert "FAILS" in str(short)
    assert "not a guarantee" in str(long)
    assert not theorem_bound(A, EDGES, 5, lam=1e-3).conditions["lam"].holds


def test_longer_series_do_not_help_c1_in_the_smooth_regime_or_c3b():
    for name, support in (("C1", "empty"), ("C3b", "changes")):
        bounds = [stable_bound(A, EDGES, steps, support=support) for steps in (200, 2000)]
        short, long = (
            bound.conditions[name].needed / bound.conditions[name].available for bound in bounds
        )
        assert long == pytest.approx(short, rel=0.1)
        assert long > 1 or name == "C3b"


@pytest.mark.parametrize("topology", ["path", "grid", "complete"])
def test_f1_and_f2_cover_the_simulated_noise_terms(topology):
    data = simulate(topology, 16)
    systems, terms = data.A.numpy(), theorem_bound(data.A, data.edge_index, 10).terms
    x = trajectories(np.tile(systems, (200, 1, 1)), 11, np.random.default_rng(0)).reshape(
        200, 16, 11, 2
    )
    noise = x[:, :, 1:] - x[:, :, :-1] @ systems.swapaxes(1, 2)
    score = (noise.swapaxes(2, 3) @ x[:, :, :-1]).reshape(200, 16, 4)
    inverse = np.linalg.pinv(
        Graph.from_edge_index(data.edge_index, 16).incidence().toarray(), rcond=1e-10
    )
    first = np.linalg.norm(score.sum(axis=1), axis=1) / 4
    second = np.abs(inverse.T @ score).max(axis=(1, 2))
    assert 1 < terms["F1"] / np.quantile(first, 0.9) < 10
    assert 1 < terms["F2"] / np.quantile(second, 0.9) < 10


def test_lam_from_data_approaches_the_theorem_and_follows_the_units():
    data = simulate("grid", 64, 201, noise=3.0)
    lam = theoretical_lam(data.x, data.edge_index)
    assert lam == pytest.approx(9 * theorem_bound(data.A, data.edge_index, 200).lam, rel=0.05)
    assert theoretical_lam(1e3 * data.x, data.edge_index, multiplier=0.5) == pytest.approx(
        5e5 * lam
    )


def test_lam_from_data_copes_with_gaps_lags_and_too_few_steps_per_node():
    data = simulate("grid", 100, 3)
    known = theoretical_lam(data.x, data.edge_index, noise_variance=1.0)
    assert theoretical_lam(data.x, data.edge_index) == pytest.approx(known, rel=0.2)
    data.x[::3, 1] = np.nan
    assert 0 < theoretical_lam(data.x, data.edge_index, lags=2, bias=True) < np.inf
    with pytest.raises(InputError, match="noise_variance"):
        theoretical_lam(np.ones((100, 9, 1)), data.edge_index)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stable_bound(3 * A, EDGES, 5), "spectral norm 1.5 at node 0"),
        (lambda: theorem_bound(A, [[0], [1]], 5), "connected"),
        (lambda: theorem_bound(A, EDGES, 5, delta=1), "delta"),
        (lambda: theorem_bound(A, EDGES, 5, v=0.5), "v is"),
        (lambda: theorem_bound(A, EDGES, 5, radius=0), "radius"),
        (lambda: theorem_bound(A, EDGES, 5, support="all"), "support"),
        (lambda: theorem_bound(A, EDGES, 5, support=np.ones(6, bool)), "per coefficient"),
        (lambda: Constants(f2=-1), "constant f2"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()

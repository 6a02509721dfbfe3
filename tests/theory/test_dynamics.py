import numpy as np
import pytest
import torch
from scipy.linalg import solve_discrete_lyapunov

from tvlds.errors import InputError
from tvlds.graph import topologies
from tvlds.simulation.series import trajectories
from tvlds.theory import dispersion_bound, gramian, system_constants


def random_systems(nodes, dim, norm, seed=0):
    systems = np.random.default_rng(seed).standard_normal((nodes, dim, dim))
    return norm * systems / np.linalg.norm(systems, 2, axis=(1, 2)).max()


def toeplitz(system, steps):
    blocks = (np.kron(np.eye(steps, k=-k), np.linalg.matrix_power(system, k)) for k in range(steps))
    return sum(blocks)


def test_gramian_starts_at_the_identity_and_tends_to_the_lyapunov_solution():
    systems = random_systems(3, 3, 0.9)
    np.testing.assert_array_equal(gramian(systems, 0)[1], np.eye(3))
    limits = [solve_discrete_lyapunov(system, np.eye(3)) for system in systems]
    np.testing.assert_allclose(gramian(torch.tensor(systems, requires_grad=True), 300), limits)


@pytest.mark.parametrize(
    ("dim", "norm", "steps"), [(1, 1.0, 9), (2, 0.9, 1), (2, 0.0, 4), (3, 0.9, 20), (3, 3.0, 40)]
)
def test_constants_match_the_dense_block_toeplitz_matrices(dim, norm, steps):
    systems = random_systems(5, dim, norm)
    dense = np.array([toeplitz(system, steps) for system in systems])
    covariance = (dense @ dense.swapaxes(1, 2)).reshape(5, steps, dim, steps, dim)
    sums = np.einsum("ltitj->lij", covariance)
    found = system_constants(systems, steps)
    np.testing.assert_allclose(found.gramian_sums, sums, rtol=1e-9)
    assert found.beta == pytest.approx(np.linalg.norm(dense, 2, axis=(1, 2)).max(), rel=1e-8)
    assert found.dispersion == pytest.approx(5**0.5 * sums.std(axis=0).max())
    assert found.rho_max == pytest.approx(norm)
    if norm < 1:
        assert found.beta <= 1 / (1 - norm)


def test_gramian_sums_are_the_expected_gram_matrix():
    system = np.array([[[0.5, 0.8], [0.0, -0.3]]])
    x = trajectories(system.repeat(40_000, axis=0), 6, np.random.default_rng(0))
    observed = np.einsum("lti,ltj->ij", x, x) / len(x)
    np.testing.assert_allclose(system_constants(system, 6).gramian_sums[0], observed, atol=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_dispersion_bound_holds(seed):
    systems, edges = random_systems(12, 2, 0.7, seed), topologies.erdos_renyi(12, 0.4, seed)
    assert system_constants(systems, 15).dispersion <= dispersion_bound(systems, edges, 15)


def test_dispersion_bound_is_attained_by_close_scalar_systems_on_a_complete_graph():
    systems = 0.6 + 1e-6 * random_systems(10, 1, 1.0)
    bound = dispersion_bound(systems, topologies.complete(10), 15)
    assert bound == pytest.approx(system_constants(systems, 15).dispersion, rel=1e-4)


@pytest.mark.parametrize(
    ("systems", "steps", "message"),
    [
        (np.zeros((3, 2, 4)), 5, "square matrix"),
        (np.array([[[0.0]], [[np.nan]]]), 5, "node 1"),
        (np.zeros((3, 2, 2)), 0, "steps is 0"),
        (np.array([[[0.5]], [[10.0]]]), 400, "node 1 is unstable"),
    ],
)
def test_bad_systems_are_refused(systems, steps, message):
    with pytest.raises(InputError, match=message):
        system_constants(systems, steps)

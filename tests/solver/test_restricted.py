import numpy as np
import pytest
from scipy.linalg import block_diag

from tvlds.graph import Graph, topologies
from tvlds.solver import solve_on_groups


@pytest.mark.parametrize("steps", [1, 10])
def test_against_the_dense_pseudo_inverse(steps):
    rng = np.random.default_rng(0)
    graph = Graph.from_edge_index(topologies.grid(3, 4), 12)
    z, rhs = rng.normal(size=(12, steps, 3)), rng.normal(size=(12, 1, 3))
    coef = rng.integers(2, size=(12, 1, 3)).astype(float)
    labels = np.stack([graph.groups(coef[:, 0, j])[1] + 12 * j for j in range(3)], axis=1).ravel()
    basis = (labels[:, None] == np.unique(labels)).astype(float)
    gram = block_diag(*(z.mT @ z))
    basis /= np.sqrt(np.diag(basis.T @ gram @ basis))
    expected = basis @ np.linalg.pinv(basis.T @ gram @ basis, 1e-12) @ basis.T @ rhs.ravel()
    result = solve_on_groups(z.mT @ z, coef, graph, 1.0, rhs)
    np.testing.assert_allclose(result.ravel(), expected, atol=1e-6 * np.abs(expected).max())

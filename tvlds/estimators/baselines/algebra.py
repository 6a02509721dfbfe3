"""Linear algebra on stacks of small Gram matrices, unaffected by the units of the features."""

import math

import numpy as np
from scipy import sparse

from tvlds.solver.runtime import kernel

# An eigenvalue below this, in a Gram matrix scaled to a unit diagonal, is rounding error.
RANK_CUTOFF = 1e-13


def diagonals(gram: np.ndarray) -> np.ndarray:
    return np.diagonal(gram, axis1=-2, axis2=-1)


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Divide by numbers that are not negative, with 0 / 0 = 0."""
    return numerator / np.where(denominator == 0, np.inf, denominator)


def membership(labels: np.ndarray) -> sparse.csr_array:
    """The matrix [labels, nodes] that sums the nodes of each label."""
    return sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))


def times(matrix: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Multiply along the first axis of `values`."""
    flat = values.reshape(len(values), math.prod(values.shape[1:]))
    return (matrix @ flat).reshape(matrix.shape[0], *values.shape[1:])


def block_product(values: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """values @ blocks, without the call to BLAS that NumPy makes for each tiny matrix."""
    product = np.empty(values.shape)
    _multiply(np.ascontiguousarray(values), np.ascontiguousarray(blocks), product)
    return product


@kernel
def _multiply(values: np.ndarray, blocks: np.ndarray, product: np.ndarray) -> None:
    nodes, rows, features = values.shape
    for node in range(nodes):
        for row in range(rows):
            for column in range(features):
                total = 0.0
                for k in range(features):
                    total += values[node, row, k] * blocks[node, k, column]
                product[node, row, column] = total


def inverse_root(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For Gram matrices [n, p, p]: R with R Rᵀ a generalised inverse, and bases of what they
    miss. The second is V, padded with zero columns, such that G + V Vᵀ has full rank.

    Multiplying by R and then by Rᵀ leaves a small residual, which the inverse itself would not.
    """
    root = np.sqrt(diagonals(gram))[..., None]
    values, vectors = np.linalg.eigh(ratio(gram, root * root.mT))
    kept = (values > RANK_CUTOFF)[:, None, :]
    basis = ratio(vectors, root)
    return basis / np.sqrt(np.where(kept, values[:, None, :], np.inf)), vectors * root * ~kept


def relative_gradient(gram: np.ndarray, cross: np.ndarray, coef: np.ndarray) -> np.ndarray:
    """|c − G a| against the largest terms that make it up, for each coefficient: [rows, p]."""
    terms = np.abs(cross) + np.abs(coef) @ np.abs(gram)
    return ratio(np.abs(cross - coef @ gram).max(0), terms.max(0))

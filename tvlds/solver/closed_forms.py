"""Least squares: the two ends of the path."""

import numpy as np

# Eigenvalues of a unit-diagonal Gram matrix below this share of the largest are rounding error.
RANK_TOLERANCE = 1e-13


def gram_inverse(gram: np.ndarray) -> np.ndarray:
    """Pseudo-inverses of [..., features, features], whose rank ignores the features' units."""
    root = np.sqrt(np.maximum(np.einsum("...jj->...j", gram), 0))
    root[root == 0] = 1
    units = root[..., :, None] * root[..., None, :]
    values, vectors = np.linalg.eigh(gram / units)
    kept = values > RANK_TOLERANCE * values[..., -1:]
    inverse = (vectors * (kept / np.where(kept, values, 1))[..., None, :]) @ vectors.mT / units
    singular = ~kept.all(axis=-1)
    if singular.any():  # Project out the null space, which makes solutions of minimum norm.
        null = (vectors * ~kept[..., None, :] / root[..., None])[singular]
        null /= np.maximum(np.linalg.norm(null, axis=-2, keepdims=True), np.finfo(float).tiny)
        projector = np.eye(gram.shape[-1]) - null @ np.linalg.pinv(null)
        inverse[singular] = projector @ inverse[singular] @ projector
    return inverse


def least_squares(gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
    """Each node's own fit, [nodes, dim, features]; of minimum norm where it is not unique."""
    inverse = gram_inverse(gram)
    coef = cross @ inverse
    return coef + (cross - coef @ gram) @ inverse


def pooled(gram: np.ndarray, cross: np.ndarray, labels: np.ndarray | None = None) -> np.ndarray:
    """One fit for all nodes, or for each label, repeated to [nodes, dim, features]."""
    if labels is None:
        shared = least_squares(gram.sum(0, keepdims=True), cross.sum(0, keepdims=True))
        return shared.repeat(len(gram), axis=0)
    sums = [np.zeros((labels.max() + 1, *each.shape[1:])) for each in (gram, cross)]
    np.add.at(sums[0], labels, gram)
    np.add.at(sums[1], labels, cross)
    return least_squares(*sums)[labels]

"""Empirical Bayes without the graph: shrink each node towards the values that many nodes take.

It suits a network with a few kinds of node that its edges do not tell apart.
"""

import numpy as np

from tvlds.estimators.tuning.regression import ratio

# The prior lives on this many values. EM starts from an even one; stopping early keeps it smooth.
ATOMS, STEPS = 31, 20
# The prior is estimated from at most this many nodes, and applied to this many at a time.
BATCH = 5000


def posterior_means(g: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Each node's mean under a prior that is fitted to all the nodes.

    Args:
        g, c: a node's log likelihood for the value a is c a − g a² / 2, [nodes]
    """
    rough = ratio(c, g + g.mean() / 4)
    atoms = np.linspace(rough.min(), rough.max(), ATOMS)

    def likelihood(nodes: slice) -> np.ndarray:
        logs = (c[nodes, None] - g[nodes, None] * atoms / 2) * atoms
        return np.exp(logs - logs.max(1, keepdims=True))

    sample, prior = likelihood(slice(None, None, -(-len(g) // BATCH))), np.full(ATOMS, 1 / ATOMS)
    for _ in range(STEPS):
        prior *= 1 / (sample @ prior) @ sample / len(sample)
    prior += 1e-6 / len(g)  # A node outside the sample may lie far from all that are in it.
    batches = (likelihood(slice(first, first + BATCH)) for first in range(0, len(g), BATCH))
    return np.concatenate([each @ (prior * atoms) / (each @ prior) for each in batches])

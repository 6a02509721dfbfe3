"""Each node's immediate response to the known inputs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvlds.estimators.tuning.regression import ratio
from tvlds.forecasting.direct.rows import Folds
from tvlds.forecasting.direct.tied import NodeSums, fit_tied, products_by_node
from tvlds.graph import Graph

FEWEST_CYCLES = 3
# The ridge penalty on the shared response, in rows of one node.
RIDGE_ROWS = 1.0


def fit_responses(
    x: np.ndarray, inputs: np.ndarray, phases: Sequence[np.ndarray], folds: Folds, graph: Graph
) -> np.ndarray:
    """The effect of a unit of each input, without each fold and then with all.

    Both sides lose their seasonal means, and are filtered until the residuals have no
    autocorrelation (Cochrane and Orcutt). So a trend or a cycle that an input shares with the
    series does not pass for its effect.

    Args:
        x: [nodes, time]
        inputs: [nodes, time, k], NaN where unknown
        phases: of each step, for each season

    Returns:
        [folds + 1, nodes, k]
    """
    both = np.concatenate([inputs.T, x.T[None]])
    seen = ~np.isnan(x.T)
    spread = np.sqrt(np.square(_centred(both, np.zeros(len(seen), dtype=int), seen)).sum(axis=1))
    for phase in [np.zeros(len(seen), dtype=int), *phases]:
        if len(phase) >= FEWEST_CYCLES * (phase.max() + 1):
            both = _centred(both, phase, seen)
    both = np.nan_to_num(both)
    # An input has one unit at all nodes, and the series each node's own.
    spread[:-1] = np.sqrt(np.square(spread[:-1]).mean(axis=1, keepdims=True))
    both = ratio(both, spread[:, None])

    follows = np.pad(seen[1:] & seen[:-1], ((1, 0), (0, 0)))
    before, shared = np.roll(both, 1, axis=1) * follows, np.zeros(len(both) - 1)
    ridge = RIDGE_ROWS / max(seen.sum(axis=0).mean(), 1) * np.eye(len(shared))
    for _ in range(3):
        now, earlier = (np.tensordot(np.append(-shared, 1), each, 1) for each in (both, before))
        size = np.linalg.norm(now * follows) * np.linalg.norm(earlier)
        correlation = np.vdot(now, earlier) / size if size > 0 else 0.0
        filtered = (both - correlation * before) * (follows if follows.any() else seen)
        gram = np.einsum("jtl,ktl->jk", filtered, filtered, optimize=True)
        noise = np.append(-shared, 1) @ gram @ np.append(-shared, 1) / len(x) + 1e-12
        shared = np.linalg.solve(gram[:-1, :-1] + noise * ridge, gram[:-1, -1])

    filtered[-1] -= np.tensordot(shared, filtered[:-1], 1)
    # Every step counts, and belongs to the fold of the origin before it.
    cuts = [0, *(folds.origins[block.start] + 1 for block in folds.blocks[1:]), len(seen)]
    held = products_by_node(filtered, list(map(slice, cuts[:-1], cuts[1:])))
    whole = held.sum(axis=0, keepdims=True)
    sums = NodeSums(np.concatenate([whole - held, whole]), held, max(seen.sum(axis=0).mean(), 1))
    own = fit_tied(sums, graph, np.ones(len(x)))[0]
    return (shared + own) * ratio(spread[-1:], spread[:-1]).T


def _centred(values: np.ndarray, phase: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """`values`, [p, time, nodes], less their means at each phase; 0 where unknown or not `seen`."""
    known = ~np.isnan(values) & seen
    values = np.where(known, values, 0)
    total, count = np.zeros((2, phase.max() + 1, len(values), values.shape[-1]))
    np.add.at(total, phase, values.swapaxes(0, 1))
    np.add.at(count, phase, known.swapaxes(0, 1))
    centred = (values - ratio(total, count)[phase].swapaxes(0, 1)) * known
    return centred * (np.abs(centred) > 1e-12 * np.abs(values))  # less is rounding error

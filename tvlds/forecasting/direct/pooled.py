"""The coefficients that all nodes share at one horizon.

An average of the simple forecasts is the starting point. Ridge regressions on all columns move
away from it, and are averaged by their held-out errors. The adaptive average joins last.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvlds.design.terms import ForecastTerm
from tvlds.estimators.tuning.regression import ratio
from tvlds.estimators.tuning.shared import STACKING_RIDGE, stack
from tvlds.forecasting.direct.rows import Rows

# What all nodes do at one time is a single event, however many rows show it. That part of the
# rows gets these weights: in the average, in the ridge regressions, and in the held-out errors.
COMMON_IN_AVERAGE, COMMON_IN_RIDGE, COMMON_HELD_OUT = 0.5, 0.1, 0.3
# Overlapping outcomes make n origins at horizon h worth n / h ** OVERLAP_POWER independent ones.
OVERLAP_POWER = 0.8
# A simple forecast's prior weight is its squared error to this power.
PRIOR_POWER = -4.0
# What the priors are worth, in independent origins.
AVERAGE_PRIOR_ORIGINS, RIDGE_PRIOR_ORIGINS = 4.0, 3.0
# The penalty is one column's sum of squares at this many independent origins and nodes.
RIDGE_ORIGINS, RIDGE_NODES, LEAST_RIDGE = 30.0, 8.0, 0.002
# Multiples of that penalty, with their prior weights.
RIDGES = {0.03: 0.03, 0.2: 0.17, 1.0: 0.5, 5.0: 0.2, np.inf: 0.1}
# Held-out folds cannot show conditions that training lacks. So the adaptive average has a prior
# share of the forecast, which halves when training has this many steps.
ADAPTIVE_SHARE, ADAPTIVE_STEPS = 0.55, 250
# The standard deviation of that prior.
ADAPTIVE_SPREAD = 0.07


def fit_pooled(
    matrix: np.ndarray, weight: np.ndarray, rows: Rows, index: int, terms: Sequence[ForecastTerm]
) -> np.ndarray:
    """The coefficients without each fold and then with all, [folds + 1, columns].

    Args:
        matrix, weight: those of `rows` at the horizon with this index
        terms: the term of each column
    """
    horizon, origins = int(rows.horizons[index]), rows.folds.origins
    segments, training, held = rows.folds.membership(horizon)
    root = np.sqrt(weight * rows.importance)
    scaled, loading = matrix * root, root * rows.size
    loading = ratio(loading, np.linalg.norm(loading, axis=1, keepdims=True))
    factor = np.einsum("jtl,tl->jt", scaled, loading)
    total = np.stack([_gram(scaled[:, part].reshape(len(scaled), -1)) for part in segments])
    common = np.stack([_gram(factor[:, part]) for part in segments])

    def sums(sets: np.ndarray, common_weight: float) -> np.ndarray:
        return np.tensordot(sets, total - (1 - common_weight) * common, 1)

    used = np.count_nonzero(weight, axis=1) > 0
    spacing = np.median(np.diff(origins)) if len(origins) > 1 else 1
    independent = np.maximum(training @ [used[part].sum() for part in segments], 1)
    independent *= min(spacing / horizon**OVERLAP_POWER, spacing)
    energy = np.square(scaled[-1]).sum(axis=0)
    nodes = energy.sum() ** 2 / np.square(energy).sum() if energy.any() else 1.0

    simple = np.array([term.forecasts for term in terms])
    pairs = zip(sums(training, COMMON_IN_AVERAGE), independent, strict=True)
    start = np.stack([_average_of_forecasts(gram, simple, count) for gram, count in pairs])
    ridge = (RIDGE_ORIGINS / independent) ** 1.3 * (RIDGE_NODES / nodes) ** 0.3 + LEAST_RIDGE
    penalty = ridge[:, None] * [term.shrinkage for term in terms]
    candidates = _ridge_path(sums(training, COMMON_IN_RIDGE), start, penalty)

    residual = np.concatenate([candidates[:-1], -np.ones_like(candidates[:-1, :, :1])], axis=-1)
    products = residual @ sums(held, COMMON_HELD_OUT) @ residual.mT
    prior = np.array(list(RIDGES.values()))
    weights = nested_weights(products, prior, RIDGE_PRIOR_ORIGINS / independent[-1])
    coef = np.einsum("sc,scj->sj", weights, candidates)
    if (adaptive := np.array([term.combines for term in terms])).any():
        span = origins[-1] - origins[0] + 1
        held_out = [
            _share_evidence(scaled[:, block], fold, adaptive)
            for block, fold in zip(rows.folds.blocks, coef[:-1], strict=True)
        ]
        cross, squares = np.hstack(held_out)
        expected = ADAPTIVE_SHARE / (1 + span / ADAPTIVE_STEPS)
        coef += (adaptive - coef) * _share(cross, squares, max(horizon / spacing, 1), expected)
    return coef


def _share_evidence(rows: np.ndarray, coef: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For regressing the residuals of `coef` on what `other` forecasts beyond it.

    Returns:
        The cross product and the sum of squares at each origin of `rows`, [2, origins]
    """
    fitted, beyond = np.einsum("cj,jtl->ctl", [coef, other - coef], rows[:-1])
    return np.vecdot(np.stack([rows[-1] - fitted, beyond]), beyond)


def _share(cross: np.ndarray, squares: np.ndarray, overlap: float, prior: float) -> float:
    """The posterior mean of the adaptive average's share.

    The estimate's variance comes from its scatter between origins, of which `overlap` count as one.
    """
    if (degrees := np.count_nonzero(squares) / overlap - 1) < 1:
        return prior
    estimate = cross.sum() / squares.sum()
    variance = np.square(cross - estimate * squares).sum() / squares.sum() ** 2
    variance *= overlap * (degrees + 1) / degrees
    trust = ADAPTIVE_SPREAD**2 / (ADAPTIVE_SPREAD**2 + variance)
    return float(np.clip(prior + trust * (estimate - prior), 0, 1))


def nested_weights(products: np.ndarray, prior: np.ndarray, strength: float) -> np.ndarray:
    """Stacking weights from all folds but one, for each fold, and then from all folds.

    Args:
        products: of the candidates' held-out errors, [folds, candidates, candidates]
    """
    whole = products.sum(axis=0)
    return np.stack([stack_towards(each, prior, strength) for each in [*(whole - products), whole]])


def stack_towards(products: np.ndarray, prior: np.ndarray, strength: float) -> np.ndarray:
    """The weights that minimise w R w + strength · (the least error) · ‖w − prior‖²."""
    if not (largest := products.diagonal().max()) > 0:
        return prior
    least = max(products.diagonal().min(), 1e-9 * largest)
    return stack(STACKING_RIDGE * (products / (strength * least) - prior - prior[:, None]))


def _average_of_forecasts(gram: np.ndarray, simple: np.ndarray, origins: float) -> np.ndarray:
    """Coefficients that average the last value and the columns marked `simple`."""
    kept = np.flatnonzero(simple)
    residual = np.vstack([np.zeros(len(gram)), np.eye(len(gram))[kept]])
    residual[:, -1] = -1
    products, coef = residual @ gram @ residual.T, np.zeros(len(simple))
    errors = products.diagonal()
    if errors[0] > 0:
        errors = np.maximum(errors, 1e-9 * errors[0])
        prior = (errors / errors.min()) ** PRIOR_POWER
        coef[kept] = stack_towards(products, prior / prior.sum(), AVERAGE_PRIOR_ORIGINS / origins)[
            1:
        ]
    return coef


def _ridge_path(gram: np.ndarray, start: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    """Each set's regressions, shrunk towards `start`: [sets, ridges, columns]."""
    energy, cross, gram = gram[:, -1:, -1], gram[:, :-1, -1], gram[:, :-1, :-1]
    squares = np.einsum("sjj->sj", gram)
    # A column that is nearly zero in training must not get a huge coefficient.
    squares = np.maximum(squares, 3e-3 * energy)
    unit = np.sqrt(ratio(np.ones_like(squares), squares * penalty))
    values, vectors = np.linalg.eigh(gram * unit[:, None] * unit[..., None])
    slope = np.einsum("sjk,sj->sk", vectors, unit * (cross - np.einsum("sjk,sk->sj", gram, start)))
    steps = slope[:, None] / (values.clip(0)[:, None] + np.array(list(RIDGES))[:, None])
    return start[:, None] + steps @ vectors.mT * unit[:, None]


def _gram(rows: np.ndarray) -> np.ndarray:
    return rows @ rows.T

"""Decide whether and how each coefficient varies over the graph."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import betaincinv, expit, softmax

from tvlds.estimators.tuning.backfit import Backfit
from tvlds.estimators.tuning.folds import BLOCKS, Split
from tvlds.estimators.tuning.plan import RowPlan
from tvlds.estimators.tuning.regression import Regression
from tvlds.estimators.tuning.shared import Pooled
from tvlds.estimators.tuning.smoothers import Smoother, Smoothing

# A smoother's weight is exp(−held-out error / (TEMPERATURE · noise variance)). For linear smoothers
# and a weak signal, 4 makes that the marginal likelihood.
TEMPERATURE = 4.0
# Equally likely values of the share of coefficients that vary: quantiles of a beta distribution.
SHARES = betaincinv(0.5, 2.0, (np.arange(16) + 0.5) / 16)
LEAST_PROBABILITY = 0.25
LEAST_WEIGHT = 0.02
EARLY_STOP_MARGIN = 10.0  # a log weight this far below the best ends a path


class Variation:
    """Backfits every row on every training set, weighing the smoothers by their held-out error.

    Args:
        effects: each variable's design effect, from `Folds.design_effects`.

    Attributes:
        rows: what was chosen.
        states: the fits on the training sets.
    """

    def __init__(
        self,
        splits: list[Split],
        shared: list[dict[Pooled, float]],
        bias: bool,
        smoothing: Smoothing,
        effects: np.ndarray,
    ) -> None:
        self.splits, self.smoothing, self.effects = splits, smoothing, effects
        self.states = [
            Backfit(split.train, weights, bias)
            for split, weights in zip(splits, shared, strict=True)
        ]
        self.rows = [RowPlan(weights, {}) for weights in shared]
        # Log Bayes factors for varying; 0 until a coefficient has been looked at.
        self._evidence = np.zeros((len(splits), len(self.states[0].features)))

    def sweep(self, kinds: Sequence[str]) -> None:
        """Choose among smoothers of these kinds for each coefficient in turn, given the others."""
        for row, (state, plan) in enumerate(zip(self.states, self.rows, strict=True)):
            rest = state.residual_of(self.splits[row].held)
            for index, feature in enumerate(state.features if self.smoothing.nodes > 1 else []):
                plan.varying.pop(feature, None)
                if weights := self._smooth(row, index, rest, kinds):
                    plan.varying[feature] = weights
            state.refit_shared()

    def _probability(self, row: int, index: int, evidence: float) -> float:
        """Posterior probability that the coefficient varies across nodes.

        The prior is estimated from the other coefficients.
        """
        self._evidence[row, index] = 0
        others = np.logaddexp(np.log1p(-SHARES), np.log(SHARES) + self._evidence.reshape(-1, 1))
        prior = softmax(others.sum(0)) @ SHARES
        self._evidence[row, index] = evidence
        return float(expit(evidence + np.log(prior / (1 - prior))))

    def _smooth(
        self, row: int, index: int, rest: Regression, kinds: Sequence[str]
    ) -> dict[Smoother, float]:
        """Weigh the smoothers of one direction, and move the row's state to their average."""
        state, held = self.states[row], self.splits[row].held
        state.set(index, np.zeros(held.energy.shape))
        g, c = state.problem(index)
        information = float(g[BLOCKS].mean())
        if not information > 0:
            return {}
        held_g, held_c = (each[BLOCKS] for each in state.along(index, rest))

        def error_reduction(field: np.ndarray) -> float:
            return float(np.vdot(field[BLOCKS], 2 * held_c - held_g * field[BLOCKS]))

        linear = self.smoothing.laplacian_grid(information)
        fields = dict(zip(linear, self.smoothing.laplacian(linear, g, c), strict=True))
        reductions = {each: error_reduction(field) for each, field in fields.items()}
        error = state.errors(rest)[BLOCKS].sum()
        variance = held.take(BLOCKS).variance(error - max(0, *reductions.values()))
        unit = TEMPERATURE * variance
        # Noise that neighbours share looks like variation, so it weakens the evidence.
        factors = np.array(list(reductions.values())) / (unit * self.effects[row] ** 0.5)
        evidence = np.logaddexp.reduce(factors) - np.log(len(factors))
        probability = self._probability(row, index, evidence)
        if probability < LEAST_PROBABILITY:
            return {}

        needed = set(kinds) != {"laplacian"}
        steps = self.smoothing.total_variation_grid(information, variance) if needed else []
        last = -np.inf
        for step in self.smoothing.total_variation(steps, g, c):
            fields |= step
            reductions |= {each: error_reduction(field) for each, field in step.items()}
            best = max(reductions[each] for each in step)
            fused = not any(np.ptp(field, axis=1).any() for field in step.values())
            if fused or best < min(last, max(reductions.values()) - EARLY_STOP_MARGIN * unit):
                break
            last = best
        if "mixture" in kinds:
            mixture = Smoother("mixture", variance)
            fields[mixture] = self.smoothing.mixture(mixture, g, c)
            reductions[mixture] = error_reduction(fields[mixture])
        smoothers = [each for each in fields if each.kind in kinds]
        shares = softmax(np.array([reductions[each] for each in smoothers]) / unit)
        shares[shares < min(LEAST_WEIGHT, shares.max())] = 0
        shares *= probability / shares.sum()
        weights = {each: w for each, w in zip(smoothers, shares.tolist(), strict=True) if w}
        state.set(index, np.sum([share * fields[each] for each, share in weights.items()], axis=0))
        return weights

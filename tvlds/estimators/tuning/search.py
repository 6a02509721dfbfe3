"""Choose a plan by blocked cross-validation: the lags, the bias and the pooled models."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tvlds.estimators.tuning import shared
from tvlds.estimators.tuning.folds import BLOCKS, LAGS, Folds
from tvlds.estimators.tuning.plan import Plan
from tvlds.estimators.tuning.shared import Pooled
from tvlds.estimators.tuning.smoothers import KINDS, Smoothing
from tvlds.estimators.tuning.variation import Variation

# To replace the paper's model, one with more pooled terms, or else with more varying terms, must
# save this many noise variances. Either must also save this share of the error.
POOLED_THRESHOLD, VARYING_THRESHOLD, LEAST_SHARE = 14.0, 30.0, 0.003
PLAIN = Pooled("zero", 1)
PILOT_LAGS = 2
LEAST_LAG_WEIGHT = 0.15


class Search:
    """Starts from the paper's model, one lag and no bias, and leaves it only for a clear gain.

    Differences between nodes bias a pooled fit towards more lags. So pooled models are compared
    after subtracting the nodes' deviations, which a small pilot model estimates.

    Args:
        kinds: the smoothers to choose among.
    """

    def __init__(self, folds: Folds, smoothing: Smoothing, kinds: Sequence[str] = KINDS) -> None:
        self.folds, self.smoothing, self.kinds = folds, smoothing, kinds
        folds.blocks(1)  # Refuses series whose squares overflow.
        self.dim, self.effects = folds.x.shape[-1], folds.design_effects()

    def run(self, lags: int | None = None, bias: bool | None = None) -> Plan:
        """Choose everything but the `lags` and the `bias` that are given."""
        orders = self.folds.affordable_lags() if lags is None else _orders_up_to(lags)
        means = [each for each in shared.MEANS if bias is not False or each not in shared.BIASED]
        plain = None
        if lags in (None, 1) and not bias:
            plain = self._fit_variation([{PLAIN: 1.0}] * self.dim, 1, False, self.kinds)
            if (lags, bias) == (1, False):
                return Plan(1, False, plain.rows)

        few = orders[:PILOT_LAGS]
        pilot = self._fit_variation(self._stack_pooled(means, few), few[-1], bias is not False)
        if plain and not self._improves(plain, pilot, means, orders):
            return Plan(1, False, plain.rows)

        weights = self._stack_pooled(means, orders, pilot)
        varying = [feature for row in pilot.rows for feature in row.varying]
        if lags is None:
            lags = max(*map(_needed_lags, weights), max(varying, default=0) // self.dim + 1)
            if lags < orders[-1]:  # Fewer lags leave more transitions to learn from.
                weights = self._stack_pooled(means, _orders_up_to(lags), pilot)
        if bias is None:
            used = {model.mean for each in weights for model in each}
            bias = -1 in varying or not used.isdisjoint(shared.BIASED)
        return Plan(lags, bias, self._fit_variation(weights, lags, bias, self.kinds).rows)

    def _fit_variation(
        self, weights: list[dict[Pooled, float]], lags: int, bias: bool, kinds: Sequence[str] = ()
    ) -> Variation:
        """One cheap sweep to see what varies, then one with the smoothers of `kinds`."""
        variation = Variation(self.folds.splits(lags), weights, bias, self.smoothing, self.effects)
        variation.sweep(["laplacian"])
        if kinds and any(row.varying for row in variation.rows):
            variation.sweep(kinds)
        return variation

    def _stack_pooled(
        self, means: list[str], orders: list[int], pilot: Variation | None = None
    ) -> list[dict[Pooled, float]]:
        """Stack pooled models. The halves count as much as the blocks: they reveal drift."""
        models, chosen = shared.candidates(means, orders), []
        for row, split in enumerate(self.folds.splits(orders[-1])):
            if pilot:
                split = split.residual(_widen(pilot.states[row].offset, split.held.cross.shape))
            products = shared.error_products(split, models)
            variance = split.held.variance(products.diagonal().min())
            weights = shared.stack(products / (2 * variance * self.effects[row])).tolist()
            chosen.append({model: w for model, w in zip(models, weights, strict=True) if w})
        return chosen

    def _improves(
        self, plain: Variation, pilot: Variation, means: list[str], orders: list[int]
    ) -> bool:
        """Whether more lags or a bias clearly beat the paper's model for some variable."""
        models = shared.candidates(means, orders)
        for row, split in enumerate(self.folds.splits(orders[-1])):
            held, shape = split.held.take(BLOCKS), split.held.cross.shape
            rest = split.residual(_widen(plain.states[row].offset, shape)).blocks()
            errors = shared.error_products(rest, models).diagonal()
            error = errors[models.index(PLAIN)]
            varied = held.residual(_widen(pilot.states[row].coef, shape)[BLOCKS]).energy.sum()
            for rival, threshold in ((errors.min(), POOLED_THRESHOLD), (varied, VARYING_THRESHOLD)):
                if error - rival > max(threshold * held.variance(error), LEAST_SHARE * error):
                    return True
        return False


def _widen(coef: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Coefficients for another number of lags. The bias stays last."""
    wide, common = np.zeros(shape), min(coef.shape[-1], shape[-1]) - 1
    wide[..., :common], wide[..., -1] = coef[..., :common], coef[..., -1]
    return wide


def _orders_up_to(lags: int) -> list[int]:
    return [*(each for each in LAGS if each < lags), lags]


def _needed_lags(weights: dict[Pooled, float]) -> int:
    """The highest order that, with all above it, carries a fair part of the weight."""
    return max(
        model.lags
        for model in weights
        if sum(w for each, w in weights.items() if each.lags >= model.lags) > LEAST_LAG_WEIGHT
    )

"""Choose a plan by blocked cross-validation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp, softmax

from tvlds.tuning import shared
from tvlds.tuning.backfit import Backfit
from tvlds.tuning.folds import LAGS, Folds, Split
from tvlds.tuning.plan import Plan, RowPlan
from tvlds.tuning.shared import Pooled
from tvlds.tuning.smoothers import KINDS, Smoother, Smoothing

# A smoother's weight is exp(−held-out error / (TEMPERATURE · noise variance)). At 4, that is close
# to its posterior probability (Leung and Barron, 2006).
TEMPERATURE = 4.0
PRIOR_LOG_ODDS = -1.5  # that a coefficient varies
LEAST_PROBABILITY = 0.25
LEAST_WEIGHT = 0.02
HOPELESS = 10.0  # a log weight this far below the best ends a path
SWEEPS = 2
# More lags or a bias must save this many noise variances, and this share of the error.
LEAST_GAIN, LEAST_SHARE = 10.0, 0.003
LEAST_LAG_WEIGHT = 0.15
DE=0.0


@dataclass(frozen=True, eq=False)
class Search:
    """The data, and the smoothers to choose among."""

    folds: Folds
    smoothing: Smoothing
    kinds: Sequence[str] = KINDS

    def run(self, lags: int | None, bias: bool | None) -> Plan:
        """Choose everything but the `lags` and the `bias` that are given."""
        orders = self.folds.affordable_lags() if lags is None else _orders_up_to(lags)
        levels = [each for each in shared.LEVELS if bias is not False or each not in shared.BIASED]
        if lags in (None, 1) and not bias:
            plain = [{Pooled("zero", 1): 1.0}] * self.folds.x.shape[-1]
            plan, states = self._vary(plain, 1, False)
            if (lags, bias) == (1, False) or not self._lacks_terms(states, levels, orders):
                return plan
        weights = self._share(levels, orders)
        if lags is None:
            lags = max(_needed_lags(each) for each in weights)
            if lags < orders[-1]:  # Fewer lags leave more transitions to learn from.
                weights = self._share(levels, _orders_up_to(lags))
        if bias is None:
            bias = any(model.level in shared.BIASED for each in weights for model in each)
        return self._vary(weights, lags, bias)[0]

    def _share(self, levels: list[str], orders: list[int]) -> list[dict[Pooled, float]]:
        """Stack pooled models, on the blocks and on the halves: those show when levels drift."""
        models = shared.candidates(levels, orders, self.folds.x.shape[-1])
        blocks, halves = (self.folds.splits(orders[-1], halves) for halves in (False, True))
        chosen = []
        for block, half, effect in zip(blocks, halves, self.folds.design_effects(), strict=True):
            products = (shared.error_products(block, models) + shared.error_products(half, models)) / 2
            variance = block.held.variance(products.diagonal().min())
            weights = shared.stack(products / (variance * effect)).tolist()
            chosen.append({model: w for model, w in zip(models, weights, strict=True) if w})
        return chosen

    def _lacks_terms(self, states: list[Backfit], levels: list[str], orders: list[int]) -> bool:
        """Whether a pooled model with more terms clearly beats the paper's, given its deviations.

        Without them, differences between the nodes would pass for a longer memory.
        """
        models = shared.candidates(levels, orders, len(states))
        for state, split in zip(states, self.folds.splits(orders[-1]), strict=True):
            offset = np.zeros(split.train.cross.shape)
            offset[..., : len(states)] = state.offset[..., :-1]
            rest = Split(split.train.residual(offset), split.held.residual(offset))
            errors = shared.error_products(rest, models).diagonal()
            plain = min(e for e, each in zip(errors, models) if each[:2] == ("zero", 1))
            least = max(LEAST_GAIN * split.held.variance(plain), LEAST_SHARE * plain)
            if plain - errors.min() > least:
                return True
        return False

    def _vary(
        self, weights: list[dict[Pooled, float]], lags: int, bias: bool
    ) -> tuple[Plan, list[Backfit]]:
        """Decide for each coefficient in turn how it varies, given the others."""
        rows, states = [], []
        for split, pooled in zip(self.folds.splits(lags), weights, strict=True):
            state = Backfit(split.train, pooled, bias)
            varying: dict[int, dict[Smoother, float]] = {}
            for _ in range(SWEEPS if self.smoothing.nodes > 1 else 0):
                for index, feature in enumerate(state.features):
                    varying[feature] = self._smooth(state, index, split)
                if not any(varying.values()):
                    break
                state.refit_shared()
            rows.append(RowPlan(pooled, {key: value for key, value in varying.items() if value}))
            states.append(state)
        return Plan(lags, bias, rows), states

    def _smooth(self, state: Backfit, index: int, split: Split) -> dict[Smoother, float]:
        """Weigh the smoothers of one direction, and move `state` to their average."""
        state.set(index, np.zeros(split.held.energy.shape))
        g, c = state.problem(index)
        information = float(g.mean())
        if not information > 0:
            return {}
        held_g, held_c = state.along(index, split.held)

        def gain(field: np.ndarray) -> float:
            return float(np.vdot(field, 2 * held_c - held_g * field))

        linear = self.smoothing.laplacian_grid(information)
        fields = dict(zip(linear, self.smoothing.laplacian(linear, g, c), strict=True))
        gains = {each: gain(field) for each, field in fields.items()}
        error = split.held.residual(state.coef).energy.sum()
        variance = split.held.variance(error - max(0, *gains.values()))
        unit = TEMPERATURE * variance*(self.folds.design_effects()[split.held.variable]**DE if DE else 1)
        evidence = logsumexp(np.array(list(gains.values())) / unit) - np.log(len(linear))
        probability = expit(evidence + PRIOR_LOG_ODDS)
        if probability < LEAST_PROBABILITY:
            return {}

        steps = self.smoothing.total_variation_grid(information, variance)
        last = -np.inf
        for step in self.smoothing.total_variation(steps, g, c):
            fields |= step
            gains |= {each: gain(field) for each, field in step.items()}
            best = max(gains[each] for each in step)
            fused = not any(np.ptp(field, axis=1).any() for field in step.values())
            if fused or best < min(last, max(gains.values()) - HOPELESS * unit):
                break
            last = best
        smoothers = [each for each in fields if each.kind in self.kinds]
        shares = softmax(np.array([gains[each] for each in smoothers]) / unit)
        shares[shares < min(LEAST_WEIGHT, shares.max())] = 0
        shares *= probability / shares.sum()
        weights = {each: w for each, w in zip(smoothers, shares.tolist(), strict=True) if w}
        state.set(index, sum(share * fields[each] for each, share in weights.items()))
        return weights


def _orders_up_to(lags: int) -> list[int]:
    return [*(each for each in LAGS if each < lags), lags]


def _needed_lags(weights: dict[Pooled, float]) -> int:
    """The highest order that, with all above it, carries a fair part of the weight."""
    return max(
        model.lags
        for model in weights
        if sum(w for each, w in weights.items() if each.lags >= model.lags) > LEAST_LAG_WEIGHT
    )

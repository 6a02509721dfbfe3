"""Fit one variable's equation: shared coefficients, node-wise gains, then the error's size."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from tvlds.design.regressors import Regressors
from tvlds.design.terms.covariates import INPUTS
from tvlds.estimators.tuning.regression import ratio
from tvlds.forecasting.direct.equation import (
    Equation,
    groups_of,
    term_of_each_column,
    varying_columns,
)
from tvlds.forecasting.direct.pooled import OVERLAP_POWER, fit_pooled
from tvlds.forecasting.direct.rows import Rows
from tvlds.forecasting.direct.spread import Unrest, fit_spread
from tvlds.forecasting.direct.tied import (
    NodeSums,
    fit_tied,
    products_by_node,
    tied_path,
)
from tvlds.graph import Graph


class Regression:
    """The fit to a sample of nodes, in steps that each keep their held-out forecasts.

    Args:
        steps: the longest horizon that the user wants. Longer ones have no say in the gains.

    Attributes:
        gains: [nodes, directions]
        path_weights: of the fits of `tied.PATH` in the gains
    """

    def __init__(self, regressors: Regressors, rows: Rows, steps: int) -> None:
        self.regressors, self.rows = regressors, rows
        self.wanted = range(max(int((rows.horizons <= steps).sum()), 1))
        terms, varying = term_of_each_column(regressors), list(varying_columns(regressors))
        member = np.array(
            [[term.group == name for term in terms] for name in groups_of(regressors)]
        )
        count, blocks = len(rows.horizons), rows.folds.blocks
        self.coef = np.zeros((count, len(terms)))
        self.directions = np.zeros((count, 1 + len(varying), len(terms)))
        self.shares = np.zeros((count, len(member)))
        # The held-out forecast of the change, and then the other directions.
        self._along = np.zeros((count, 1 + len(varying), *rows.change.shape[1:]))
        for index in range(count):
            matrix, weight = rows.matrix(index), rows.weight(index)
            coef, along = fit_pooled(matrix, weight, rows, index, terms), self._along[index]
            for fold, block in enumerate(blocks):
                along[0, block] = np.tensordot(coef[fold], matrix[:-1, block], 1)
            # A column's direction has the size of the residual, so one gain suits all horizons.
            root = np.sqrt(weight * rows.importance)
            sizes = np.linalg.norm((matrix[varying] * root).reshape(len(varying), -1), axis=1)
            residual = np.linalg.norm((matrix[-1] - along[0]) * root)
            unit = ratio(residual, np.maximum(sizes, 0.05 * residual))
            along[1:] = matrix[varying] * unit[:, None, None]
            self.coef[index] = self.directions[index, 0] = coef[-1]
            self.directions[index, 1 + np.arange(len(varying)), varying] = unit
            parts = np.tensordot(member * coef[-1], matrix[:-1], 1) / rows.size
            self.shares[index] = (np.abs(parts) * rows.valid[index]).sum(axis=(1, 2))
        self.held_out = self._along[:, 0].copy()
        self.gains, self.path_weights = np.zeros((len(rows.size), 1 + len(varying))), np.zeros(0)

    def fit_gains(self, graph: Graph) -> None:
        """Let the sample's nodes differ, as far as that lowers the held-out error."""
        sums = self._node_sums(self.rows, self._along)
        gains, self.path_weights = fit_tied(sums, graph, self.rows.importance)
        for fold, block in enumerate(self.rows.folds.blocks):
            self.held_out[:, block] += np.einsum(
                "hdtl,ld->htl", self._along[:, :, block], gains[fold]
            )
        self.gains = gains[-1]

    def extend_gains(self, blocks: Iterable[tuple[np.ndarray, Rows]], graph: Graph) -> None:
        """Give every node of `graph` its gains, with the penalties that the sample chose."""
        width = self.gains.shape[1]
        self.gains = np.zeros((graph.num_nodes, width))
        if not self.path_weights.any():
            return
        whole = np.zeros((graph.num_nodes, width + 1, width + 1))
        for nodes, rows in blocks:
            along = [np.tensordot(self.directions[i], rows.matrix(i)[:-1], 1) for i in self.wanted]
            sums = self._node_sums(rows, np.stack(along), folds=False)
            whole[nodes] = sums.training[-1]
        fits = tied_path(whole, graph, sums.rows, self.path_weights > 0)
        self.gains = np.tensordot(self.path_weights, fits, 1)

    def equation(
        self, unrest: Unrest, nonnegative: bool, input_change: np.ndarray, input_error: np.ndarray
    ) -> Equation:
        """The result.

        Args:
            input_change: what the inputs add to each forecast change
            input_error: the part of that which a fit without the row's fold would have missed
        """
        rows, origins = self.rows, self.rows.folds.origins
        mean = rows.base + self.held_out - input_error
        mean = mean.clip(0) if nonnegative else mean
        errors = np.where(rows.valid, rows.base + rows.change - mean, np.nan)
        span = origins[-1] - origins[0] + 1
        spread = fit_spread(unrest, mean, errors, rows.horizons, nonnegative, span)
        shares, groups = self.shares.copy(), groups_of(self.regressors)
        if INPUTS in groups:
            immediate = np.abs(input_change) * rows.valid / rows.size
            shares[:, groups.index(INPUTS)] += immediate.sum(axis=(1, 2))
        shares[~shares.any(axis=1), 0] = 1
        shares /= shares.sum(axis=1, keepdims=True)
        fitted = self.coef, self.directions, self.gains
        return Equation(self.regressors, rows.horizons, *fitted, nonnegative, spread, shares)

    def _node_sums(self, rows: Rows, along: np.ndarray, folds: bool = True) -> NodeSums:
        longest = int(rows.horizons[self.wanted[-1]])
        segments, training, held = rows.folds.membership(longest)
        if not folds:
            segments, training, held = [slice(None)], np.ones((1, 1)), np.ones((0, 1))
        total = sum(
            products_by_node(
                np.concatenate([along[i], (rows.change[i] - along[i, 0])[None]])
                * np.sqrt(rows.weight(i)),
                segments,
            )
            for i in self.wanted
        )
        origins = rows.folds.origins
        independent = (origins[-1] - origins[0] + 1) / ((1 + longest) / 2) ** (OVERLAP_POWER / 2)
        independent = min(independent, len(origins) * longest**0.5)
        return NodeSums(np.tensordot(training, total, 1), np.tensordot(held, total, 1), independent)

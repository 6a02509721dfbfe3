"""`tune`: fit a `GraphLDS` with the lags, the bias and the smoothing chosen from the data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from tvlds.aliases import Array, Edges, OnFailure, Weights
from tvlds.arguments import as_count, as_series
from tvlds.design.moments import Moments, check_lags
from tvlds.errors import InputError
from tvlds.estimators.fitting import Fit
from tvlds.estimators.tuning.folds import Folds
from tvlds.estimators.tuning.search import Search
from tvlds.estimators.tuning.smoothers import Smoothing
from tvlds.graph import Graph
from tvlds.graph.edges import as_array
from tvlds.model import GraphLDS


@dataclass(frozen=True, eq=False, repr=False)
class TunedFit(Fit):
    """An average of many fits. So `lam` is NaN, and `objective` is the data term alone.

    Attributes:
        kkt: the largest relative residual of any solve, those of the search included.
        settings: what was chosen, in plain values. `refit` applies it to new data.
    """

    settings: dict[str, Any]

    def __repr__(self) -> str:
        return f"TunedFit({self.settings['description']})"


def tune(
    x: Array,
    edge_index: Edges,
    x_val: Array | None = None,
    edge_weight: Weights = None,
    *,
    lags: int | None = None,
    bias: bool | None = None,
    max_iter: int | None = None,
    on_failure: OnFailure = "raise",
) -> TunedFit:
    """Fit a network of linear systems, choosing the lags, the bias and all smoothing from the data.

    Args:
        x: [..., nodes, time, dim], NaN where missing.
        edge_index: [2, edges]; an edge counts once, whether listed in one direction or both.
        x_val: a further series of the same nodes. It is cross-validated and fitted along with `x`,
            so it is no test of the result.
        edge_weight: [edges]
        lags: fixes the number of past states.
        bias: fixes whether the model has a constant term.
        max_iter: the most iterations of each solve.
        on_failure: "raise" or "warn", if a solve does not converge.

    Returns:
        A deterministic fit, whose model is a plain `GraphLDS` in the units of `x`.

    Raises:
        InputError, ConvergenceError: as `fit` does.

    Example:
        >>> import tvlds
        >>> data = tvlds.simulate("path", 8, 60, dim=1)
        >>> tune(data.x, data.edge_index).model.forecast(data.x, steps=3).shape
        torch.Size([8, 3, 1])
    """
    series = _checked_series(x, x_val)
    nodes, steps, dim = series[0].shape[-3:]
    graph = Graph.from_edge_index(edge_index, nodes, edge_weight)
    fewest = 1 if lags is None else as_count(lags, "lags")
    check_lags(fewest, steps, fewest + 1)
    if bias not in (None, False, True):
        raise InputError(f"bias is {bias!r}, but it must be True, False, or None to choose.")
    if on_failure not in ("raise", "warn"):
        raise InputError(f"on_failure is {on_failure!r}, but it must be 'raise' or 'warn'.")
    max_iter = None if max_iter is None else as_count(max_iter, "max_iter")

    folds = Folds([as_array(each) for each in series])
    if not folds.transitions(fewest):
        raise InputError(
            f"x has no complete transition: no node has {fewest + 1} steps in a row without a "
            "missing value. Use fewer lags, or drop the variables that are mostly missing."
        )
    smoothing = Smoothing(graph, max_iter, on_failure)
    search = Search(folds, smoothing)
    plan = search.run(None if lags is None else fewest, None if bias is None else bool(bias))
    moments = folds.total(plan.lags)
    coef = plan.fit(moments, smoothing)

    model = GraphLDS(nodes, dim, graph, lags=plan.lags, bias=plan.bias)
    model.to(series[0].device, series[0].dtype).set_coefficients(coef)
    error = moments.squared_error(np.pad(coef, [(0, 0), (0, 0), (0, int(not plan.bias))])).sum()
    objective = float(error) / (2 * nodes)
    return TunedFit(model, math.nan, objective, smoothing.kkt, smoothing.converged, plan.settings())


def _checked_series(x: Array, x_val: Array | None) -> list[Tensor]:
    if isinstance(x, Moments) or isinstance(x_val, Moments):
        raise InputError(
            "tune needs the series themselves, to cross-validate over time and to choose the lags. "
            "For summed statistics, use fit_path."
        )
    series = [as_series(x)] if x_val is None else [as_series(x), as_series(x_val, "x_val")]
    given, needed = ([each.shape[-3], each.shape[-1]] for each in (series[-1], series[0]))
    if given != needed:
        raise InputError(
            f"x_val has [nodes, dim] = {given}, but x has {needed}. "
            "Pass the same nodes and variables."
        )
    return series

"""The test table: every method's mean squared error, on the same test points."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from tvlds.design.splits import window
from tvlds.errors import InputError
from tvlds.model import GraphLDS
from tvlds.solver import least_squares, pooled
from tvlds.training.datamodule import NetworkDataModule


@dataclass(frozen=True)
class Predictor:
    """One-step predictions in the model's units, from `context` past steps each.

    `predict` maps [nodes, time, dim] to [nodes, time − context + 1, dim], NaN where it cannot.
    """

    predict: Callable[[Tensor], Tensor]
    context: int


@dataclass(frozen=True)
class Scores:
    """Mean squared errors by method, over the points that every method could predict.

    Attributes:
        mse: in the data's units for one variable. Several are averaged in units of their scale.
        by_variable: [dim], always in the data's units.
        by_step: for each test step that has a point. A step's departure from `mse` is weighted by
            its points, so that their mean is `mse` and their spread gives its uncertainty.
        points: the number of (node, step) pairs scored; at each step, for its commonest variable.
        nodes: the number of nodes among them.
        scaled: whether `mse` is in units of the variables' scales.
    """

    mse: dict[str, float]
    by_variable: dict[str, list[float]]
    by_step: dict[str, list[float]]
    points: int
    nodes: int
    scaled: bool


def baselines(data: NetworkDataModule) -> dict[str, Predictor]:
    """Least squares per node, pooled least squares and persistence."""
    fitted = {name: Predictor(each, data.lags) for name, each in least_squares_models(data).items()}
    return {**fitted, "persistence": Predictor(lambda x: x, 1)}


def least_squares_models(data: NetworkDataModule) -> dict[str, GraphLDS]:
    """Least squares per node and pooled, on the training period."""
    moments = data.moments("train")
    gram, cross = moments.gram.numpy(), moments.cross.numpy()
    shared, separate = pooled(gram, cross), least_squares(gram, cross)
    # Zeros at a node without training data would make this baseline needlessly easy to beat.
    unseen = moments.count.numpy() == 0
    separate[unseen] = shared[unseen]
    models = {"ols": data.new_model(), "pooled": data.new_model()}
    models["ols"].set_coefficients(separate)
    models["pooled"].set_coefficients(shared)
    return models


@torch.no_grad()
def score(data: NetworkDataModule, predictors: Mapping[str, Predictor]) -> Scores:
    """Score each predictor one step ahead, where all of them predict every variable."""
    target = window(data.x, data.splits.test, 0)
    errors = {name: _squared_errors(data, each, target) for name, each in predictors.items()}
    scored = torch.ones(target.shape[:2], dtype=torch.bool)
    for squared in errors.values():
        scored &= ~squared.isnan().any(dim=-1)
    if not scored.any():
        context = max(each.context for each in predictors.values())
        raise InputError(
            f"No test point follows {context} complete steps, so the models cannot be compared. "
            "Use fewer lags or a longer test period."
        )

    sums = {name: each.masked_fill_(~scored[..., None], 0).sum(0) for name, each in errors.items()}
    counts = scored.sum(dim=0)[:, None].expand(-1, data.dim)
    return summarise(data, sums, counts, int(scored.any(dim=1).sum()))


def summarise(
    data: NetworkDataModule, sums: Mapping[str, Tensor], counts: Tensor, nodes: int
) -> Scores:
    """The scores from each method's sums of squared errors over `counts` points, [steps, dim]."""
    scale, totals, observed = data.error_scale, counts.sum(dim=0), counts.any(dim=1)
    mse, by_variable, by_step = {}, {}, {}
    for name, each in sums.items():
        means = each.sum(dim=0) / totals
        by_variable[name] = means.tolist()
        mse[name] = float((means / scale**2)[totals > 0].mean())
        surplus = ((each - counts * means) / (totals * scale**2))[observed][:, totals > 0]
        by_step[name] = (mse[name] + len(surplus) * surplus.mean(dim=-1)).tolist()
    points = int(counts.amax(dim=1).sum())
    return Scores(mse, by_variable, by_step, points, nodes, scaled=bool((scale != 1).any()))


def _squared_errors(data: NetworkDataModule, predictor: Predictor, target: Tensor) -> Tensor:
    """[nodes, test steps, dim] in the data's units; NaN where there is no prediction or truth."""
    errors = torch.full_like(target, torch.nan)
    history = data.series("test", predictor.context)[:, :-1]
    if history.shape[1] >= predictor.context:
        predicted = data.transform.inverse(predictor.predict(history).to(target))
        errors[:, -predicted.shape[1] :] = predicted
    return errors.sub_(target).square_()

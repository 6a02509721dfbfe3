"""The test table: every method's one-step error, on the same test points."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import torch
from torch import Tensor

from tvlds.design.splits import window
from tvlds.design.transforms import Transform
from tvlds.errors import InputError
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
        points: the number of (node, step) pairs scored.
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
    """Least squares per node, pooled least squares and persistence, from the training period."""
    moments = data.moments("train")
    gram, cross = moments.gram.numpy(), moments.cross.numpy()
    shared, separate = pooled(gram, cross), least_squares(gram, cross)
    # Zeros at a node without training data would make this baseline needlessly easy to beat.
    unseen = moments.count.numpy() == 0
    separate[unseen] = shared[unseen]
    predictors = {}
    for name, coef in (("ols", separate), ("pooled", shared)):
        model = data.new_model()
        model.set_coefficients(coef)
        predictors[name] = Predictor(model, data.lags)
    return {**predictors, "persistence": Predictor(lambda x: x, 1)}


@torch.no_grad()
def score(data: NetworkDataModule, predictors: Mapping[str, Predictor]) -> Scores:
    """Score each predictor on the test period."""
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

    per_step = scored.sum(dim=0)
    scale = _scale(data)
    mse, by_variable, by_step = {}, {}, {}
    for name, squared in errors.items():
        sums = squared.masked_fill_(~scored[..., None], 0).sum(dim=0)
        by_variable[name] = (sums.sum(dim=0) / per_step.sum()).tolist()
        combined = (sums / scale**2).mean(dim=-1)
        mse[name] = float(combined.sum() / per_step.sum())
        surplus = (combined - per_step * mse[name])[per_step > 0]
        by_step[name] = (mse[name] + surplus * len(surplus) / per_step.sum()).tolist()
    points, nodes = int(per_step.sum()), int(scored.any(dim=1).sum())
    return Scores(mse, by_variable, by_step, points, nodes, scaled=bool((scale != 1).any()))


def _squared_errors(data: NetworkDataModule, predictor: Predictor, target: Tensor) -> Tensor:
    """[nodes, test steps, dim] in the data's units; NaN where there is no prediction or truth."""
    errors = torch.full_like(target, torch.nan)
    history = data.series("test", predictor.context)[:, :-1]
    if history.shape[1] >= predictor.context:
        predicted = data.transform.inverse(predictor.predict(history).to(target))
        errors[:, -predicted.shape[1] :] = predicted
    return errors.sub_(target).square_()


def _scale(data: NetworkDataModule) -> Tensor:
    """What makes errors in different variables comparable: [dim], in the data's units."""
    if data.dim == 1:
        return torch.ones(1, dtype=torch.float64)
    if not data.transform.log:
        return data.transform.scale
    return Transform.fit(window(data.x, data.splits.train, 1)).scale

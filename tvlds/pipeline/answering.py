"""From the fits to the saved forecaster, its forecast, its backtest and the regimes."""

from __future__ import annotations

import pandas as pd
import torch
from torch import Tensor, nn

from tvlds.design.timeline import future_times
from tvlds.dynamics import feed_back
from tvlds.forecasting import Forecaster, Recipe, answer
from tvlds.forecasting.answers import Answers
from tvlds.pipeline.settings import Settings
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Fitted


def forecasters_of(saved: Fitted, data: NetworkDataModule) -> tuple[Forecaster, Forecaster]:
    """The forecaster to test, and the one to save. They differ only if there was a refit."""
    if saved.tested is not None and saved.forecaster is not None:
        return saved.tested, saved.forecaster
    model, splits = saved.network or saved.model, data.splits
    assert model is not None
    forecaster = Forecaster.from_fit(
        model,
        data.data,
        Recipe(saved.lam, saved.penalty, saved.settings),
        transform=data.transform,
        fitted=slice(
            splits.train.start, (splits.val if saved.uses_validation else splits.train).stop
        ),
        calibration=splits.val,
    )
    return forecaster, forecaster


def answer_for(
    tested: Forecaster, final: Forecaster, data: NetworkDataModule, settings: Settings
) -> Answers:
    return answer(
        final,
        data.source,
        test=data.splits.test,
        tested=tested,
        steps=settings.forecast.steps,
        level=settings.forecast.level,
        replicates=settings.regimes.replicates,
        tolerance=settings.regimes.tolerance,
        seed=settings.seed,
    )


@torch.no_grad()
def network_forecast(fit: Fitted, data: NetworkDataModule, steps: int) -> pd.DataFrame:
    """Feed a non-linear model its own predictions, which also stand in for its recent gaps."""
    predict, context = fit.predict, fit.context
    assert predict is not None
    series = data.transform(data.x[:, -2 * context :])
    recent = nn.functional.pad(series[:, context:], (0, 0, 0, steps), value=torch.nan)

    def next_state(window: Tensor, step: int) -> Tensor:
        observed = recent[:, step : step + 1]
        return torch.where(observed.isnan(), predict(window).to(window), observed)

    series = feed_back(next_state, series[:, :context], recent.shape[1])
    axes = [data.data.node_ids, future_times(data.data.times, steps), data.data.variables]
    index = pd.MultiIndex.from_product(axes, names=["node", "time", "variable"])
    mean = data.transform.inverse(series[:, -steps:]).flatten().numpy()
    return pd.DataFrame({"mean": mean}, index).reset_index()

"""From the fits to the saved forecaster, its forecast, its backtest and the regimes."""

from __future__ import annotations

import pandas as pd
import torch
from torch import Tensor, nn

from tvlds.design.timeaxis import future_times
from tvlds.dynamics import feed_back
from tvlds.errors import warn
from tvlds.forecasting import Forecaster, Recipe, answer
from tvlds.forecasting.answers import Answers
from tvlds.forecasting.bootstrap import PATCH_NODES
from tvlds.model import GraphLDS
from tvlds.pipeline.fitting import Fits
from tvlds.pipeline.settings import Settings
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Fitted

# The default bootstrap refits about this many coefficients in all, and at most 100 times.
BOOTSTRAP_BUDGET = 2_000_000


def answer_for(fits: Fits, data: NetworkDataModule, settings: Settings) -> Answers:
    saved, tv, splits = fits.saved, fits.tv, data.splits
    assert tv.model is not None
    forecaster = Forecaster.from_fit(
        saved.network or saved.model,
        data.data,
        Recipe(saved.lam, saved.penalty, saved.settings),
        transform=data.transform,
        fitted=slice(
            splits.train.start, (splits.val if saved.uses_validation else splits.train).stop
        ),
        calibration=splits.val,
    )
    replicates = settings.regimes.replicates
    return answer(
        forecaster,
        data.data,
        test=splits.test,
        steps=settings.forecast.steps,
        level=settings.forecast.level,
        replicates=_affordable_replicates(tv.model) if replicates is None else replicates,
        tolerance=settings.regimes.tolerance,
        seed=settings.seed,
        # A tuned or a neural fit smooths over boundaries, and has no bootstrap.
        regimes_from=None if saved.history else (tv.model, Recipe(tv.lam)),
    )


def _affordable_replicates(model: GraphLDS) -> int:
    patch = min(model.num_nodes, PATCH_NODES)
    affordable = BOOTSTRAP_BUDGET // (patch * model.dim * model.num_features)
    if affordable >= 20:
        return min(affordable, 100)
    warn(
        "The stability of boundaries was not estimated, as each replicate costs a full fit. "
        "regimes.replicates=20 asks for it."
    )
    return 0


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

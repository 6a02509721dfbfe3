"""Test a run's fits against the baselines, one step ahead and at every horizon."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tvlds.design.seasons import resolve_seasons
from tvlds.design.splits import window
from tvlds.design.timeline import Timeline, describe_time
from tvlds.errors import InputError
from tvlds.forecasting import Forecaster
from tvlds.model import GraphLDS
from tvlds.pipeline.fitting import Fits
from tvlds.pipeline.settings import ForecastSettings
from tvlds.reading.wording import setting
from tvlds.training.datamodule import NetworkDataModule
from tvlds.training.fitter import Fitted
from tvlds.training.horizons import score_horizons
from tvlds.training.scoring import Predictor, Scores, baselines, least_squares_models, score

DOMINANT_SHARE, FEWEST_CHANGES = 0.8, 30


@dataclass(frozen=True)
class Evaluation:
    """The scores one step ahead, and at the horizons 1, 2 and so on."""

    one_step: Scores
    horizons: list[Scores]

    @property
    def mse_by_horizon(self) -> dict[str, list[float]]:
        return {name: [each.mse[name] for each in self.horizons] for name in self.horizons[0].mse}


def evaluate(
    fits: Fits, tested: Forecaster, data: NetworkDataModule, forecast: ForecastSettings
) -> Evaluation:
    """Score every method on the test period. `tested` is the saved fit, as it was before that."""
    one_step, steps = None, forecast.steps
    if fits.chosen.forecaster is None:
        # These models predict from complete lags only, which decides the points of their table.
        predictors = {fit.name: _predictor(fit) for fit in fits.by_folder.values()}
        one_step = score(data, predictors | baselines(data))
        if steps == 1:
            return Evaluation(one_step, [one_step])

    models: dict[str, Forecaster | GraphLDS] = {fits.saved.name: tested}
    if fits.tv is not None and fits.tv.model is not None:
        models.setdefault("tv", fits.tv.model)
        models |= least_squares_models(data)
    seasons = tested.seasons
    if fits.chosen.forecaster is None or not seasons:
        before_test = data.x[:, : data.splits.val.stop]
        seasons = resolve_seasons("auto", before_test, Timeline.of(data.data.times))
    period = seasons[0].period if seasons else None
    horizons = score_horizons(data, models, steps, period, [float(np.max(forecast.level))])
    if not horizons[0].points:
        raise InputError("No test value follows an observed one. Use a longer test period.")
    return Evaluation(one_step or horizons[0], horizons)


def worse_than_persistence(evaluation: Evaluation, fits: Fits) -> list[str]:
    """A sentence if the chosen model's test error exceeds the last value's by more than 1%."""
    name, by_horizon = fits.chosen.name, evaluation.mse_by_horizon
    errors = {"one step ahead": evaluation.one_step.mse}
    if name in by_horizon and (count := len(evaluation.horizons)) > 1:
        means = {method: float(np.nanmean(each)) for method, each in by_horizon.items()}
        errors[f"over the {count} horizons"] = means
    excesses = [
        f"{mse[name] / mse['persistence']:,.2f} times as large {where}"
        for where, mse in errors.items()
        if mse["persistence"] > 0 and mse[name] > 1.01 * mse["persistence"]
    ]
    if not excesses:
        return []
    advice = (
        "The saved model has been refitted with that period, but treat its forecast with caution."
        if fits.chosen.forecaster is not None
        else "Try model=auto, which follows shifts of level and seasons."
    )
    return [
        f"On the test period {name} was worse than repeating the last value (persistence): its "
        f"squared error was {' and '.join(excesses)}. {advice}"
    ]


def dominant_reading(data: NetworkDataModule) -> list[str]:
    """A sentence if the steps to and from one test value make most of the last value's error."""
    test = data.splits.test
    x = window(data.x, test, 1).numpy()
    squares = np.nan_to_num(np.diff(x, axis=1) / data.error_scale.numpy()) ** 2
    around = squares.copy()
    around[:, :-1] += squares[:, 1:]
    node, step, variable = np.unravel_index(around.argmax(), around.shape)
    largest = around[node, step, variable]
    if np.count_nonzero(squares) < FEWEST_CHANGES or largest < DOMINANT_SHARE * squares.sum():
        return []
    # At either end of the period a wild value has only one step, which it shares with a sound one.
    series, network = x[node, :, variable], data.data
    index = step + np.nanargmax(np.abs(series[step : step + 3] - np.nanmedian(series)))
    value, time = series[index], network.times[test.start + index - 1]
    return [
        f"One reading decides the test: {network.variables[variable]} = {value:.10g} at "
        f"{network.node_ids[node]} on {describe_time(time)} makes "
        f"{largest / squares.sum():.0%} of the last value's squared error. If it is faulty, set "
        f"{setting('missing', int(value) if value.is_integer() else float(value))}."
    ]


def _predictor(fit: Fitted) -> Predictor:
    if fit.predict is not None:
        return Predictor(fit.predict, fit.context)
    assert fit.model is not None
    return Predictor(fit.model, fit.model.lags)

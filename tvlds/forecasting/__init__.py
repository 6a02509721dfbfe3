"""From a fitted model to answers: forecasts with intervals, backtests, regimes, the model file."""

from tvlds.forecasting.answers import answer
from tvlds.forecasting.forecaster import Forecaster, load
from tvlds.forecasting.recipe import Recipe

__all__ = ["Forecaster", "Recipe", "answer", "load"]

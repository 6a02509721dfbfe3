"""A `GraphLDS` as a forecaster: one-step dynamics, iterated through a Kalman filter per node."""

from tvlds.forecasting.recursive.building import tune_on, wrap_fit
from tvlds.forecasting.recursive.state import RecursiveState

__all__ = ["RecursiveState", "tune_on", "wrap_fit"]

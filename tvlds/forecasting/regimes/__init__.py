"""Which nodes share dynamics, and where the boundaries between them run."""

from tvlds.forecasting.regimes.estimation import estimate_regimes
from tvlds.forecasting.regimes.result import STABLE, TOLERANCE, Regimes

__all__ = ["STABLE", "TOLERANCE", "Regimes", "estimate_regimes"]

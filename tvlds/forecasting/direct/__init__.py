"""The model behind `Forecaster.fit`: one regression per horizon; see docs/forecaster.md."""

from tvlds.forecasting.direct.state import DirectState, fit_direct

__all__ = ["DirectState", "fit_direct"]

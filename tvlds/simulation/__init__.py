"""Networks of series with known coefficients."""

from tvlds.simulation.series import simulate

__all__ = ["simulate"]

"""Optimizers that take the exact proximal step of the total variation."""

from tvlds.optim.adam import ProximalAdam
from tvlds.optim.descent import ProximalTV

__all__ = ["ProximalAdam", "ProximalTV"]

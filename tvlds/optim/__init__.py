"""Optimizers that take the exact proximal step of the total variation."""

from tvlds.optim.adam import ProximalAdam
from tvlds.optim.descent import ProximalTV
from tvlds.optim.monitor import fusion_metrics, log_fusion

__all__ = ["ProximalAdam", "ProximalTV", "fusion_metrics", "log_fusion"]

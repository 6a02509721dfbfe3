"""The estimator with nothing to choose: pooled models and graph smoothers, averaged."""

from tvlds.tuning.estimator import TunedFit, tune
from tvlds.tuning.plan import refit

__all__ = ["TunedFit", "refit", "tune"]

"""The estimator with nothing to choose: pooled models and graph smoothers, averaged."""

from tvlds.estimators.tuning.estimator import TunedFit, tune
from tvlds.estimators.tuning.plan import refit

__all__ = ["TunedFit", "refit", "tune"]

"""The kinds of regressor of `Forecaster.fit`. Importing a module registers its kinds."""

from tvlds.design.terms import adaptive, covariates, network, own, seasonal  # noqa: F401
from tvlds.design.terms.base import ForecastTerm, Traits, propose_regressors

__all__ = ["ForecastTerm", "Traits", "propose_regressors"]

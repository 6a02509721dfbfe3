"""From series to statistics: the time axis, splits, transforms, regressors and moments."""

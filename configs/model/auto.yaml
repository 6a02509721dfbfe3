# Forecaster.fit: one regression per horizon, with seasons, neighbours' values and known inputs.
_target_: tvlds.training.direct_fitter.DirectFitter
season: auto # null, a number of steps, day, week, month, year, or a list such as [24,168]
lags: null # a number fixes them
bias: null # true adds a constant term

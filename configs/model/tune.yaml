# tvlds.tune: chooses the lags, the bias and the smoothing of each coefficient by cross-validation.
_target_: tvlds.training.auto_fitter.TuneFitter
lags: null # a number fixes them
bias: null # true or false fixes it

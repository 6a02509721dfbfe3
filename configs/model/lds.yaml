# The paper's estimator: one exact fit per λ, and the best on the validation period.
_target_: tvlds.training.path_fitter.PathFitter
lags: 1
bias: false
penalty: ${penalty}
lam: null # a number or a list; null: from fully fused down to nearly separate
num_lams: 50
early_stop: null # stop once validation error has turned; null: only on large networks

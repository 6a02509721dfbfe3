# The paper's estimator: one exact fit per λ, and the best on the validation period.
_target_: tvlds.training.path_fitter.PathFitter
lags: null # null: 2 for a file, 1 for a simulation
bias: false
penalty: ${penalty}
lam: null # a number, a list, or theory; null: from fully fused down to nearly separate
theory_multiplier: 1.0 # scales lam=theory; 1 fuses nearly everything, 0.03 suits paths and grids
num_lams: 50
early_stop: null # stop once validation error has turned; null: only on large networks
tol: null # the relative KKT residual to reach; null: the solver's default
max_iter: null

# ContextLDS: an exact fit on the window before each prediction, with λ and edge weights learned.
_target_: tvlds.training.neural_fitters.ContextFitter
lags: null # null: 2 for a file, 1 for a simulation
bias: false
lam: null # the initial λ; null: from the size of the data
context: 48 # steps in the window
lr: 0.05
batch_size: 16 # windows, shared among the processes
steps_per_epoch: 10 # batches between validations
epochs: 30
patience: 4 # epochs without a better validation error

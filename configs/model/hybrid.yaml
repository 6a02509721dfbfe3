# A GraphLDS plus a graph network. It starts as the exact TV fit; ProximalAdam then trains both.
_target_: tvlds.training.neural_fitters.HybridFitter
lags: null # of the linear part; null: 2 for a file, 1 for a simulation
bias: false
lam: null # null: the best for the linear part alone, on the validation period
context: 8 # past steps that the network reads
hidden: 16
layers: 2 # graph convolutions
lr: 0.003
weight_decay: 0.0 # of the network only
batch_size: 32 # time steps, shared among the processes
steps_per_epoch: 10 # batches between validations
epochs: 100
patience: 10 # epochs without a better validation error

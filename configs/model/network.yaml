# The graph network of model=hybrid, without the GraphLDS.
_target_: tvlds.training.neural_fitters.NetworkFitter
context: 8 # past steps that the network reads
hidden: 16
layers: 2 # graph convolutions
lr: 0.003
weight_decay: 0.0
batch_size: 32 # time steps, shared among the processes
steps_per_epoch: 10 # batches between validations
epochs: 100
patience: 10 # epochs without a better validation error

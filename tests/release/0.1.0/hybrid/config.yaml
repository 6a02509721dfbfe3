output_dir: runs/hybrid
overwrite: false
seed: 0
penalty: tv
split:
  train: 30
  val: 12
  test: 12
  buffer: 0
transform:
  center: none
  scale: false
  log: false
forecast:
  steps: 2
  level: 0.9
regimes:
  replicates: 0
  tolerance: 0.05
graph:
  kind: auto
  k: 5
model:
  _target_: tvlds.training.neural_fitters.HybridFitter
  lags: null
  bias: false
  lam: 0.1
  context: 4
  hidden: 2
  layers: 2
  lr: 0.003
  weight_decay: 0.0
  batch_size: 32
  steps_per_epoch: 2
  epochs: 1
  patience: 10
trainer:
  accelerator: cpu
  devices: 1
  enable_progress_bar: false
  max_epochs: -1
data:
  kind: simulated
  nodes: 4
  dim: 1
  steps: null
  signal: piecewise
  jump: 0.5
  noise: 1.0
  layout: index

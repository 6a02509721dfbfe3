output_dir: runs/lds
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
  _target_: tvlds.training.path_fitter.PathFitter
  lags: null
  bias: false
  penalty: tv
  lam: null
  theory_multiplier: 1.0
  num_lams: 3
  early_stop: null
  tol: null
  max_iter: null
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

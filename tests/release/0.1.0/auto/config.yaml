output_dir: runs/auto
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
  _target_: tvlds.training.auto_fitter.AutoFitter
  lags: null
  bias: null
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

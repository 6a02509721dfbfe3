# @package _global_
# Measured parameter error beside the predicted rate, against m and against T.
defaults:
  - /experiment/common/sharded
  - _self_

output_dir: runs/rates
experiment:
  cell: tvlds.studies.rates.measure
  figures: tvlds.studies.rates.figures
  seeds: 30
  grid:
    graph: [path, grid, star, complete]
    jump: [0.0, 0.5]
    num_nodes: [16, 36, 64, 144, 256]
    train: [8, 32, 128, 512]
  settings:
    held: {num_nodes: 64, train: 32} # while the other is swept; each must be in the grid
    signal: piecewise
    val: 32 # more than the paper's 4, for less noise in the choice of λ
    multiplier: 0.03 # of the theoretical λ, for the second curve without validation
    delta: 0.05
    constants: {f1: 1.0, f2: 1.0, sample_size: 1.0, rate: 1.0}
    spacing: 2.0 # between successive λ; then the best is refined to the ratio resolution
    resolution: 1.1

# @package _global_
# Error against the training length.
defaults:
  - /experiment/common/synthetic
  - _self_

output_dir: runs/length
experiment:
  grid:
    train: [4, 8, 16, 32, 64, 128, 256]
  figure_settings:
    x: train

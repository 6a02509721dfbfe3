# @package _global_
# Error against the largest jump, on each graph.
defaults:
  - /experiment/common/synthetic
  - _self_

output_dir: runs/topology
experiment:
  grid:
    jump: [0.05, 0.1, 0.2, 0.35, 0.5, 0.65]
  figure_settings:
    x: jump

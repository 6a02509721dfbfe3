# @package _global_
# Error against the number of nodes, with 10 training steps.
defaults:
  - /experiment/common/synthetic
  - _self_

output_dir: runs/nodes
experiment:
  grid:
    signal: [piecewise]
    num_nodes: [25, 36, 64, 144, 256]
  figure_settings:
    x: num_nodes

# @package _global_
# Pictures of the signals on their graphs.
defaults:
  - /experiment/common/sharded
  - _self_

output_dir: runs/signals
experiment:
  cell: tvlds.studies.pictures.signal_rows
  figures: tvlds.studies.pictures.signal_figures
  seeds: 1
  shards: 1
  grid:
    graph: [path, grid, star, complete, "erdos_renyi:0.1", "erdos_renyi:0.3", "erdos_renyi:0.6"]
    signal: [piecewise, smooth]
  settings:
    num_nodes: 64
    jump: 0.4
    layout: index
    omega: 0.7853981633974483 # π / 4

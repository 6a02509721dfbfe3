# @package _global_
# The protocol of the paper's simulations.
defaults:
  - /experiment/common/sharded
  - _self_

experiment:
  cell: tvlds.studies.synthetic.errors
  figures: tvlds.studies.curves.error_figures
  seeds: 15
  grid:
    graph: [path, grid, star, complete, "erdos_renyi:0.1", "erdos_renyi:0.3", "erdos_renyi:0.6"]
    signal: [piecewise, smooth]
  settings:
    methods: [tv, laplacian, group_lasso, ols, pooled, persistence]
    num_nodes: 64
    jump: 0.5
    train: 10 # transitions per node, like val and test
    val: 4
    test: 8
    buffer: 100
    dim: 2
    layout: index # index, spectral or random
    omega: 0.7853981633974483 # π / 4
    spacing: 2.0 # the ratio of one λ to the next, over the whole path
    resolution: 1.1 # then bisect around the best λ down to this ratio

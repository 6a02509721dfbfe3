# @package _global_
# What every experiment shares. With -m, each shard of the grid is one job for the launcher.
experiment:
  cell: ??? # a function from settings and one point of the grid to rows of the table
  grid: {} # name: [values]; every combination is a cell
  seeds: null # repeat each cell with seed, seed + 1, ...
  settings: {} # the cell's other arguments
  figures: null # a function from the table to {name: figure}
  figure_settings: {}
  shards: 8 # raise it to use more than 8 workers
  shard: null # null: the whole grid

hydra:
  sweeper:
    params:
      experiment.shard: range(${experiment.shards})

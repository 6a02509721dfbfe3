# @package _global_
# The protocol of the paper's air-quality study. Lengths are in days.
defaults:
  - /experiment/common/sharded
  - _self_

experiment:
  cell: tvlds.studies.air.errors
  figures: tvlds.studies.air_figures.figures
  seeds: 1 # sets of repeats in each year
  grid:
    variable: [pm10]
    train: [10, 15, 30, 60]
    neighbors: [3, 5, 10]
    year: ???
  settings:
    source: ${data}
    transforms: {"no": loglog, pm10: log, temperature: none}
    cleaning:
      floor: null # raise lower readings to this before a logarithm; null: 0 or less is missing
      max_missing: 0.05 # a station must miss less than this share of the year
      days: null # use only the year's first days
    protocol:
      start_share: 0.5 # training starts in this first share of the year
      buffer: 20
      validation: 100
      points: 10 # forecasts in the validation window, and in the test window
      horizons: [1, 2, 3, 5, 7]
      validation_horizon: 1 # the one that chooses λ
      dim: 2 # the state is a station's last dim days
      state: lags # lags: it advances by one day; blocks: by dim days
      center: false # subtract each station's training mean
      score_filled: true # score forecasts against carried-forward values too
    methods: [tv, laplacian, group_lasso, ols, pooled, persistence]
    forecaster: [] # the pairs [T, k] at which tvlds.Forecaster.fit is scored too
    repeats: 6
    stability: variance # or sd: of a coefficient over the repeats, averaged over all of them
    maps: {train: 15, neighbors: 5, day: 100} # drawn if the grid holds this train and neighbors
    spacing: 2.0 # between successive λ; then the best is refined to the ratio resolution
    resolution: 1.1
  figure_settings:
    train: 10 # of the final table, like neighbors and horizon
    neighbors: {"no": 10, pm10: 10, temperature: 5}
    horizon: 1
    spread: sd # or sem
    map_year: null # null: the one where TV and the Laplacian vary most

# @package _global_
# The paper's protocol on ten years of the EPA's national files for parameter 88502, which is PM2.5
# by methods other than the federal reference ones, with the default forecaster as a further row.
defaults:
  - /experiment/air_quality
  - _self_

output_dir: runs/air_pm25
experiment:
  shards: 10 # each reads one year
  grid:
    variable: [88502]
    year: [2014, 2015, 2016, 2017, 2018, 2019, 2020, 2021, 2022, 2023]
  settings:
    forecaster: [[10, 10], [60, 10]]

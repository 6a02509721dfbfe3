# @package _global_
# The air-quality protocol with shorter windows, on PM10 in California in the first half of 2019.
# Give data.path, a file from the EPA's "Download Daily Data" page.
defaults:
  - /experiment/common/air
  - override /data: epa
  - _self_

output_dir: runs/air_california

data:
  instrument: lowest # the primary one: lowest (POC), most_complete, or a POC number
  min_percent: 75 # of a day's scheduled observations

experiment:
  seeds: 8 # one year would make a box of one value
  grid:
    train: [10, 15, 30]
    year: [2019]
  settings:
    cleaning:
      days: 181
    protocol:
      buffer: 10
      validation: 40

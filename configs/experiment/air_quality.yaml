# @package _global_
# The paper's own study, on the EPA's national files. It downloads 45 archives once.
defaults:
  - /experiment/common/air
  - override /data: airdata
  - _self_

output_dir: runs/air_quality

airdata:
  kind: airdata
  path: ${data.path} # files or a folder; null: download them
  instrument: lowest # the primary one: lowest (POC), most_complete, or a POC number
  min_percent: 75 # of a day's scheduled observations
  events: drop # flagged days: drop, exclude (the flagged hours) or include
  download:
    folder: null # null: the user's cache directory
    url: https://aqs.epa.gov/aqsweb/airdata # null: never download
    attempts: 4
    timeout: 60 # seconds of silence

experiment:
  shards: 15 # one for each year, so that each file is read once
  grid:
    variable: ["no", pm10, temperature]
    year: [2010, 2011, 2012, 2013, 2014, 2015, 2016, 2017, 2018, 2019, 2020, 2021, 2022, 2023, 2024]
  settings:
    source: ${airdata}

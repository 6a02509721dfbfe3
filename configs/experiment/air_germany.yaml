# @package _global_
# The air-quality protocol in full, on German rural PM10. Give data.path and data.stations.
defaults:
  - /experiment/common/air
  - override /data: table
  - _self_

output_dir: runs/air_germany
experiment:
  grid:
    year: [2002, 2003, 2004, 2005, 2006, 2007, 2008, 2009]

# @package _global_
# A file from the "Download Daily Data" page of the US EPA. It takes every setting of a table.
defaults:
  - table@data
  - _self_

data:
  kind: epa

transform:
  log: true # or a few dust storms and fires decide the whole fit

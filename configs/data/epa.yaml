# A file from the "Download Daily Data" page of the US EPA. It takes every setting of a table.
defaults:
  - table
  - _self_

kind: epa

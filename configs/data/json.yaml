# The JSON layout of PyTorch Geometric Temporal, which holds the edges too.
defaults:
  - override /model@_global_.model: auto

kind: json
path: ???
start: null # the date of the first step; null: steps are numbered
step: null

# @package _global_
# The paper's simulation. The graph group chooses the topology.
data:
  kind: simulated
  nodes: 64
  dim: 2
  steps: null # null: as many as the split needs
  signal: piecewise # or smooth
  jump: 0.5 # the largest difference of a coefficient across an edge
  noise: 1.0
  layout: index # index, spectral or random

split:
  train: 32
  val: 16
  test: 64
  buffer: 100

transform: # the true coefficients are in the units of the simulation
  center: none
  scale: false

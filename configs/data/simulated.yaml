# @package _global_
data:
  kind: simulated

# @package _global_
# A benchmark task: 4 of 24 ports on a line of 4λ serve 3 users, in the textbook's model. The test channels are the
# same for every seed. See docs/results/benchmark.md.
defaults:
  - textbook
  - override /data: rayleigh
  - _self_

data:
  users: 3
  correlation: jakes

array:
  shape: [24, 1]
  aperture: [4.0, 0.0]
  active: 4

# @package _global_
# A benchmark task: 8 of 48 ports on a line of 8λ serve 6 users, in the textbook's model. The test channels are the
# same for every seed. See docs/results/benchmark.md.
defaults:
  - textbook
  - override /data: rayleigh
  - _self_

data:
  users: 6
  correlation: jakes

array:
  shape: [48, 1]
  aperture: [8.0, 0.0]
  active: 8

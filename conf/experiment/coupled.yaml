# @package _global_
# A benchmark task: 6 of 8 × 4 coupled ports in 2λ × 1λ serve 4 users, with the paper's channels and backend. The
# test channels are the same for every seed. See docs/results/benchmark.md.
psll_target_db: null

data:
  users: 4

array:
  shape: [8, 4]
  aperture: [2.0, 1.0]
  active: 6
  zones: [1, 1]

# @package _global_
# Every stage of reproduce at toy size. It checks an installation; its numbers mean nothing.
data:
  split: [16, 8, 12]

trainer:
  max_epochs: 2

psll_cga:
  generations: 40
psll_iga:
  generations: 10

designed:
  population: 2
  generations: 0
  moves: 512
adaptive:
  trials: 16
search:
  moves: 256

reproduce:
  checkpoints: 2
  sweep_channels: 4
  sweep_active: [32, 64]
  sweep_users: [8, 16]
  search_channels: 3
  front_targets_db: [-13.5, -12.0]
  front_effort: 0.5
  trials: [4]
  csi_errors_db: [-20.0]

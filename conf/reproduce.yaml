defaults:
  - common
  - training
  - genetic
  - design_keys
  - search_keys
  - _self_

resume: null  # the folder of an interrupted run with the same keys; its finished stages are copied

# An empty list leaves its table and figure out. See docs/guides/reproduce.md.
reproduce:
  checkpoints: 3  # of IA-ZPA, trained with seed, seed+1, ...
  sweep_channels: 300  # for each point of the two sweeps
  sweep_active: [16, 32, 48, 64, 80, 96, 112, 128]
  sweep_users: [4, 8, 12, 16, 20]
  search_channels: 100  # the first test channels
  front_targets_db: [-16.5, -15.0, -13.5, -12.0]
  front_effort: 0.45  # the share of designed.moves and generations for each design of the front
  trials: [0, 10, 60, 120, 400]  # beside adaptive.trials, for rate against decision time
  csi_errors_db: [-30.0, -25.0, -20.0, -15.0, -10.0]

hydra:
  help:
    header: The paper's tables and figures, and ours beside them. +experiment=quick is a small run.

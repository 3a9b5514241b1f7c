# @package _global_
# Our learned selector, trained on the electrical rate. It runs on any data and array. See docs/guides/training.md.
method: em_zpa

loss:
  lambda_rate: 1.0
  lambda_sl: 0.5
  lambda_bin: 0.3
  tau: 1.0
  kappa: 4.0
  grid_points: 61

annealing:
  epochs: 12  # over which the soft masks harden
  noise: [3.0, 1.0]  # the first and the last standard deviation of the noise on the scores
  penalty: [0.5, 2.0]  # the first and the last series penalty of a partly open port
  margin_db: 0.2  # training aims this far below psll_target_db
  csi_epochs: 5  # then the learning rate falls over these, while the built-in network learns to use CSI
  csi_noise: 2.5
  csi_penalty: 0.7

optimizer:
  lr: 0.01
  batch_size: 4
  epoch_steps: 250

trainer:
  max_epochs: 17  # the two stages together

# @package _global_
# The paper's method, with the values that it gives for the loss and the projection. It runs on any data and array.
method: ia_zpa

loss:
  lambda_rate: 0.14
  lambda_sl: 1.2
  lambda_card: 0.01
  lambda_bin: 0.001
  tau: 0.6
  kappa: 80.0
  beta_db: -13.5
  grid_points: 51
  snr_jitter_db: 5.0

projection:
  checkerboard: true
  impedance: true
  omega: 1.0

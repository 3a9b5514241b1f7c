data:
  source: synthetic
  seed: 2026
  split:
  - 24
  - 6
  - 8
  users: 4
  distance_m:
  - 50.0
  - 150.0
  carrier_ghz: 3.5
  clusters: 5
  rays: 12
  codebook:
  - 50
  - 25
  sector_deg:
  - 16.8
  - 11.7
  cluster_spread_deg:
  - 32.2
  - 17.0
  ray_spread_deg:
  - 4.6
  - 13.4
  rician_k_db: 11.9
  rician_k_std_db: 5.0
  los_distances_m:
  - 18.0
  - 36.0
  path_loss_exponents:
  - 2.1
  - 3.19
  shadowing_db:
  - 4.0
  - 8.2
  cluster_decay_db: 3.0
  cluster_shadowing_db: 3.0
  blockage_probability: 0.15
  blockage_db: 15.0
seed: 0
psll_target_db: -9
psll_target_kind: equal_amplitude
objective: sum_rate
metrics: {}
csi_error_db: null
threads: 1
cache_dir: null
csi:
  pilot_rounds: null
  estimator: lmmse
  coherence_symbols: null
  delay_steps: 0
  hold_steps: 1
  precoder_delay_steps: 0
  in_training: null
array:
  shape:
  - 8
  - 6
  aperture:
  - 2.8
  - 1.5
  positions_file: null
  positions: null
  active: 12
  zones:
  - 4
  - 3
  port_zones: null
  coupling: true
  idle_load: null
  off_capacitance_pf: null
  switch_loss_db: 0.0
  loss_resistance: 1.0
  impedance_file: null
  impedance_key: null
  frequency_hz: null
  passivity_tolerance: 0.05
  pattern_file: null
  pattern_convention: null
  pattern_phase_origin: array
  realized_drive: current
  main_lobe: nominal
  scan_deg: 0
backend:
  precoder: rzf
  wmmse_iterations: 48
  lambda_rzf: 0.1
  eta_current: 0.05
  eta_voltage: 0.02
  max_power: 1.0
  max_current_sq: 0.03621
  max_voltage_sq: 443.4
  source_resistance: 50.0
  snr_db: 10.0
  noise: median
  normalise: true
model:
  width: 8
  groups: null
  _target_: null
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
  terms: {}
optimizer:
  lr: 0.003
  batch_size: 32
  epoch_steps: null
  restart_steps: null
  keep_epoch: null
  _target_: null
projection:
  checkerboard: true
  impedance: true
  omega: 1.0
trainer:
  max_epochs: 20
  accelerator: cpu
  devices: 1
  strategy: auto
  precision: 32-true
  gradient_clip_val: null
  limit_train_batches: null
  limit_val_batches: null
  limit_test_batches: null
  enable_progress_bar: true
method: ia_zpa
name: null
selectors: null
design: null
min_spacing: 0.0
resume: null
policy: null
annealing: null
scheduler:
  _target_: null
callbacks: {}
loggers: {}

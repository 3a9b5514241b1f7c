# The keys of every command that trains IA-ZPA. See docs/guides/training.md.
model:
  width: null  # of the CNN; null is the paper's 32
  groups: null  # of its group norms; null is 4

loss:
  lambda_rate: 0.14
  lambda_sl: 1.2
  lambda_card: 0.01
  lambda_bin: 0.001
  tau: 0.6  # temperature of the relaxation
  kappa: 80.0  # sharpness of the sidelobe loss
  beta_db: -13.5
  grid_points: 51  # along u and along v, for the sidelobe loss
  snr_jitter_db: 5.0

optimizer:
  lr: 0.003
  batch_size: 32  # over all devices together
  epoch_steps: null  # batches in an epoch; null is one pass over the training channels
  restart_steps: null  # new random weights after the epoch that reaches this many; null for never
  keep_epoch: null  # best.ckpt by the validation loss, objective or rate_em, or the last; null is the method's rule

projection:
  checkerboard: true
  impedance: true
  omega: 1.0

trainer:  # Lightning's keys; further ones are set as +trainer.KEY
  max_epochs: 20
  accelerator: cpu  # cuda or auto
  devices: 1
  strategy: auto  # ddp_spawn for several devices; or ddp
  precision: 32-true  # 64-true or bf16-mixed
  gradient_clip_val: null
  limit_train_batches: null
  limit_val_batches: null
  limit_test_batches: null
  enable_progress_bar: true

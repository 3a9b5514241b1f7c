# @package _global_
# A CNN that proposes swaps around a designed mask. Needs design=RUN_DIR. See docs/design.md.
method: swap_scorer

optimizer:
  lr: 0.003
  restart_steps: null

trainer:
  max_epochs: 15

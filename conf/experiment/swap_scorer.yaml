# @package _global_
# A CNN that proposes swaps around a designed mask. Needs design=RUN_DIR. See docs/guides/design.md.
method: swap_scorer

trainer:
  max_epochs: 15

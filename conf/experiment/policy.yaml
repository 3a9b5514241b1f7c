# @package _global_
# Our selector for masks that must follow the channel. It chooses one port after another, and learns from the
# objective alone. Combine it as "+experiment=[small,policy]". See docs/guides/policy.md.
method: policy

policy:
  beam: 1  # finished masks that are rated on the known channel; 1 rates none
  passes: null  # over the mask, of which each further one chooses every port anew; null is 2 with a PSLL target, or else 1
  port_weights: null  # learn weights for particular ports, which ties it to the array; null is true with a PSLL target
  epochs: 6  # over which the learning rate falls
  samples: 8  # masks drawn for each channel
  entropy: 0.15  # the reward for a nat of entropy in each port's choice, in units of the objective's spread among random masks
  penalty: 0.6  # in the same units, for each dB above the PSLL target and each pair closer than min_spacing

optimizer:
  lr: 0.01
  batch_size: 16
  epoch_steps: 100

trainer:
  max_epochs: ${policy.epochs}

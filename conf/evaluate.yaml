defaults:
  - common
  - genetic
  - search_keys
  - _self_

selectors: null  # such as [uniform,logdet,{name:mine,_target_:module.function}]; null is all but logdet and the slow ones
ckpt: null  # a checkpoint, for ia_zpa, em_zpa, policy or swap_scorer
model:
  _target_: null  # the class of your own network, if ckpt holds one
design: null  # a run folder of design, for designed and adaptive; search starts from it
split: test  # or all
timing: true
outage_thresholds: []  # such as [1,2], in bit/s/Hz or the objective's unit; a channel is in outage if its rate is below one
outage_rate: sum_rate  # the rate that is held against them; min_rate is the weakest user's, and objective is the objective
min_spacing: 0.0  # wavelengths, for logdet, local_search, search, exhaustive and movable; with 0, search takes the design's

movable:
  starts: 16  # masks of the grid from which it climbs, on each channel
  steps: 150  # of each climb

# null keeps what the checkpoint or design was made with.
projection:
  checkerboard: null
  impedance: null
  omega: null
policy:
  beam: null  # finished masks that are rated on the known channel
  passes: null  # over the mask
adaptive:
  trials: null
  switch_price: null

hydra:
  help:
    header: Compare selectors on the same channels and backend.

defaults:
  - common
  - genetic
  - search_keys
  - _self_

selectors: null  # such as [uniform,greedy,{name:mine,_target_:module.function}]; null is all but search
ckpt: null  # a checkpoint, for ia_zpa, em_zpa or swap_scorer
model:
  _target_: null  # the class of your own network, if ckpt holds one
design: null  # a run folder of design, for designed and adaptive; search starts from it
split: test  # or all
timing: true
min_spacing: 0.0  # wavelengths, for search; 0 takes the design's

# null keeps what the checkpoint or design was made with.
projection:
  checkerboard: null
  impedance: null
  omega: null
adaptive:
  trials: null

hydra:
  help:
    header: Compare selectors on the same channels and backend.

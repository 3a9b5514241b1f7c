defaults:
  - common
  - training
  - _self_

method: ia_zpa  # or policy, em_zpa or swap_scorer, which +experiment sets; or your own as {_target_:module.Class}
name: null  # the selector's name in results, tables and legends; null is the method's
selectors: null  # to test beside it, as evaluate takes them; null is [uniform]
design: null  # a run folder of design, for swap_scorer, or for designed and adaptive in selectors
min_spacing: 0.0  # wavelengths between active ports; ia_zpa cannot keep it
threads: 1  # so that a seed gives the same weights on any number of cores; null is all cores up to 8
resume: null  # a run folder, to continue with the settings in its config.yaml
policy: null  # the keys of policy; +experiment=policy sets them
annealing: null  # the schedule of em_zpa; +experiment=em_zpa sets it

# Your own parts. Further keys beside a _target_ are passed to it. See docs/guides/own-learning.md.
model:
  _target_: null  # an nn.Module from channels [n, K, N] to scores [n, N]
loss:
  terms: {}  # +loss.terms.NAME._target_=module.function +loss.terms.NAME.weight=0.1
optimizer:
  _target_: null  # null is Adam
scheduler:
  _target_: null
callbacks: {}  # +callbacks.NAME._target_=module.Class
loggers: {}  # +loggers.NAME._target_=module.Class, beside TensorBoard

hydra:
  run:
    dir: ${faa_resume_or:${resume},outputs/train/${now:%Y-%m-%d_%H-%M-%S_%f}}
  help:
    header: Train, validate and test a learned selector. +experiment=ia_zpa is the paper's method, and em_zpa ours.

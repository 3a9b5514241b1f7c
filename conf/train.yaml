defaults:
  - common
  - training
  - _self_

method: ia_zpa  # or swap_scorer; +experiment sets it
design: null  # a run folder of design, for swap_scorer
threads: 1  # so that a seed gives the same weights on any number of cores; null is all cores up to 8
resume: null  # a run folder, to continue with the settings in its config.yaml

hydra:
  run:
    dir: ${faa_resume_or:${resume},outputs/train/${now:%Y-%m-%d_%H-%M-%S_%f}}
  help:
    header: Train, validate and test a learned selector. +experiment=ia_zpa is the paper's method.

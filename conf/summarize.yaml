defaults:
  - app
  - _self_

runs: null  # required: a multirun folder of train, design or evaluate

hydra:
  help:
    header: Mean and spread over the seeds of each setting in a multirun, and the rate-PSLL front.

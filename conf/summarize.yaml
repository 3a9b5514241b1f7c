defaults:
  - app
  - _self_

runs: null  # required: a multirun folder of train, design or evaluate
x: null  # a swept key, such as backend.snr_db, to draw curves over
metric: null  # what the curves show: an entry of a selector's row in summary.json, or a list; null is rate_em
relative_to: null  # a selector, such as designed: the rate's curves then show each paired difference from it

hydra:
  help:
    header: Mean and spread over the seeds of a multirun, the rate-PSLL front, and curves over a swept key.

defaults:
  - app
  - _self_

runs: null  # required: a multirun folder of train, design or evaluate
x: null  # a swept key, such as backend.snr_db, to draw curves over
metric: null  # a figure such as psll_db or val_rate_em, or a list: curves with x, else columns; null is the objective
relative_to: null  # a selector, such as designed: the curves then show each paired difference from it
xlabel: null  # in place of an axis's label, in the curves or else in the figures of rate against PSLL
ylabel: null  # a list has one for each metric

hydra:
  help:
    header: Mean and spread over the seeds of a multirun, the best setting on validation, and curves over a key.

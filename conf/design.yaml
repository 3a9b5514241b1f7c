defaults:
  - common
  - design_keys
  - _self_

hydra:
  help:
    header: Make the designed and adaptive selectors, and test them.

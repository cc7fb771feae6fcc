# @package _global_
# Mean and spread over seeds of the chosen method.
sweep:
  name: seeds
  grids:
    - seed=1,2,3,4,5
hydra:
  mode: MULTIRUN

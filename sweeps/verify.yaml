# @package _global_
# Runs the model alone and plain kNN-MT with the settings of a published run, and sets the results beside its figures.
# Use with +experiment=deen_it, deen_medical, deen_koran, deen_law or enro_wmt16.
sweep:
  name: verify
  grids:
    - method=${published_methods:${domain.name}}
  verify: true
tuned: null
hydra:
  mode: MULTIRUN

# @package _global_
# Tunes p without a perturbation.
sweep:
  name: nucleus
  grids:
    - method=nucleus,nucleus_knn search.p=0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,0.95
  rule: most_diverse
split: valid
hydra:
  mode: MULTIRUN

# @package _global_
# Tunes epsilon.
sweep:
  name: epsilon
  grids:
    - method=epsilon_knn search.epsilon=0.002,0.005,0.01,0.02,0.05,0.1
  rule: most_diverse
split: valid
hydra:
  mode: MULTIRUN

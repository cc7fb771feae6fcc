# @package _global_
# The paper's perturbations with and without the guard, at its fixed weight, over subsets so that no index is needed.
# Add metrics.adequacy=true to see drift.
defaults:
  - override /retrieval: subset
sweep:
  name: guard
  grids:
    - method=dbs_knn,dbs_knn_static,dbs_knn_adaptive,dbs_knn_randomize guard=none,likelihood
knn:
  k: 16
retrieval:
  pairs: 16
  least_gain: 0.02
metrics:
  pll: false
  madll: false
  companions: false
hydra:
  mode: MULTIRUN

# @package _global_
# Tunes h_m and h_s. For sampling, add method=nucleus_knn_adaptive search.p=0.1,0.3,0.5,0.7,0.9.
sweep:
  name: adaptive
  grids:
    - method=dbs_knn_adaptive perturbation.h_m=0.025,0.05,0.1,0.2,0.4,0.8 perturbation.h_s=0.025,0.05,0.1,0.2,0.4,0.8
  rule: most_diverse
split: valid
hydra:
  mode: MULTIRUN

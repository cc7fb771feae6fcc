# @package _global_
# Tunes h. For sampling, add method=nucleus_knn_randomize search.p=0.1,0.3,0.5,0.7,0.9.
sweep:
  name: randomize
  grids:
    - method=dbs_knn_randomize perturbation.h=1.1,1.2,1.3,1.4,1.5,1.6,1.7,1.8,1.9,2,2.1,2.2,2.3,2.4,2.5,2.6,2.7,2.8,2.9,3,3.1,3.2,3.3,3.4,3.5,3.6,3.7,3.8,3.9,4
  rule: most_diverse
split: valid
hydra:
  mode: MULTIRUN

# @package _global_
# Randomize against simply retrieving as many neighbours.
sweep:
  name: larger_k
  grids:
    - method=dbs_knn_randomize knn.k=64 perturbation.h=2,3,4
    - method=dbs_knn knn.k=128,192,256
hydra:
  mode: MULTIRUN

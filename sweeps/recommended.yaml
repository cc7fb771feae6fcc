# @package _global_
# method=recommended beside plain kNN-MT and the paper's choice, over three seeds.
sweep:
  name: recommended
  grids:
    - method=knn
    - method=dbs_knn_randomize,recommended seed=1,2,3
hydra:
  mode: MULTIRUN

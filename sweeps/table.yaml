# @package _global_
# The paper's main table: 12 methods.
sweep:
  name: table
  grids:
    - method=baseline,dbs,nucleus,knn
    - method=dbs_knn,dbs_knn_static,dbs_knn_adaptive,dbs_knn_randomize
    - method=nucleus_knn,nucleus_knn_static,nucleus_knn_adaptive,nucleus_knn_randomize
explain: 3
hydra:
  mode: MULTIRUN

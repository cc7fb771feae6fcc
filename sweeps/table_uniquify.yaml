# @package _global_
# The general-domain table: 20 methods.
sweep:
  name: table_uniquify
  grids:
    - method=baseline,dbs,nucleus,knn
    - method=dbs_knn,dbs_knn_static,dbs_knn_adaptive,dbs_knn_randomize
    - method=dbs_knn_uniquify,dbs_knn_static_uniquify,dbs_knn_adaptive_uniquify,dbs_knn_randomize_uniquify
    - method=nucleus_knn,nucleus_knn_static,nucleus_knn_adaptive,nucleus_knn_randomize
    - method=nucleus_knn_uniquify,nucleus_knn_static_uniquify,nucleus_knn_adaptive_uniquify,nucleus_knn_randomize_uniquify
explain: 3
hydra:
  mode: MULTIRUN

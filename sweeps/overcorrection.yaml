# @package _global_
# MADLL on both two-reference test sets. Use with +experiment=deen_overcorrection.
sweep:
  name: overcorrection
  grids:
    - domain=deen_wmt21_two_references,deen_wmt22_two_references method=dbs,dbs_knn,dbs_knn_uniquify,dbs_knn_randomize_uniquify
hydra:
  mode: MULTIRUN

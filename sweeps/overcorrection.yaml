# @package _global_
# MADLL on both two-reference test sets. Use with +experiment=deen_overcorrection, or as an analysis of +sweep=paper.
sweep:
  name: overcorrection
  grids:
    - domain=deen_wmt21_two_references,deen_wmt22_two_references method=dbs,dbs_knn,dbs_knn_uniquify,dbs_knn_randomize_uniquify
metrics:
  madll: true
hydra:
  mode: MULTIRUN

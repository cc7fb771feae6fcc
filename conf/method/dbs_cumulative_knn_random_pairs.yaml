# @package _global_
defaults:
  - override /search: dbs_cumulative
  - override /perturbation: random_pairs
method: dbs_cumulative_knn_random_pairs
search:
  strength: 0.1

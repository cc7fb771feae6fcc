# @package _global_
defaults:
  - override /search: dbs_cumulative
  - override /perturbation: none
method: dbs_cumulative_knn

# @package _global_
defaults:
  - override /search: dbs
  - override /perturbation: static
method: dbs_knn_static

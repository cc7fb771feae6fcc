# @package _global_
defaults:
  - override /search: dbs
  - override /perturbation: adaptive
method: dbs_knn_adaptive

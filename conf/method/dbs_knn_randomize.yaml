# @package _global_
defaults:
  - override /search: dbs
  - override /perturbation: randomize
method: dbs_knn_randomize

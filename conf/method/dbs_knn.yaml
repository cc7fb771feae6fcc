# @package _global_
defaults:
  - override /search: dbs
  - override /perturbation: none
method: dbs_knn

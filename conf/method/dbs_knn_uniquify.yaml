# @package _global_
defaults:
  - override /search: dbs
  - override /perturbation: none
method: dbs_knn_uniquify
knn:
  uniquify: true

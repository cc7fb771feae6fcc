# @package _global_
defaults:
  - override /search: nucleus
  - override /perturbation: adaptive
method: nucleus_knn_adaptive_uniquify
knn:
  uniquify: true

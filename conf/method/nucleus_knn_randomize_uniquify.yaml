# @package _global_
defaults:
  - override /search: nucleus
  - override /perturbation: randomize
method: nucleus_knn_randomize_uniquify
knn:
  uniquify: true

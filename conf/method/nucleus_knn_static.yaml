# @package _global_
defaults:
  - override /search: nucleus
  - override /perturbation: static
method: nucleus_knn_static

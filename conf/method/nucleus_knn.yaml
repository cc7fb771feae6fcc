# @package _global_
defaults:
  - override /search: nucleus
  - override /perturbation: none
method: nucleus_knn

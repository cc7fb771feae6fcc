# @package _global_
defaults:
  - override /search: epsilon_sampling
  - override /perturbation: none
method: epsilon_knn

# @package _global_
defaults:
  - override /search: beam
  - override /perturbation: none
method: baseline
knn:
  enabled: false
examples: 0

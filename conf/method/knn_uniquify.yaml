# @package _global_
defaults:
  - override /search: beam
  - override /perturbation: none
method: knn_uniquify
knn:
  uniquify: true

# @package _global_
# Adaptive kNN-MT (Zheng et al., 2021).
defaults:
  - override /combiner: meta_k
  - override /search: beam
  - override /perturbation: none
method: knn_meta_k
knn:
  k: 8

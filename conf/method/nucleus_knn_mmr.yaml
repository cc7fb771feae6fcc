# @package _global_
# Plain kNN-MT's list and a larger pool of samples, from which likely and different candidates are kept.
defaults:
  - override /search: nucleus
  - override /perturbation: none
  - override /select: mmr
method: nucleus_knn_mmr

# @package _global_
defaults:
  - override /search: epsilon_sampling
  - override /perturbation: none
  - override /select: diverse_mbr
method: diverse_mbr_knn

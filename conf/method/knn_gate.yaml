# @package _global_
# Beam search with a learned score for each neighbour. It has nothing to tune.
defaults:
  - override /retrieval: subset
  - override /combiner: gate
  - override /search: beam
  - override /perturbation: none
method: knn_gate
knn:
  k: 8
retrieval:
  pairs: 16

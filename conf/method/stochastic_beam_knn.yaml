# @package _global_
defaults:
  - override /search: stochastic_beam
  - override /perturbation: none
method: stochastic_beam_knn

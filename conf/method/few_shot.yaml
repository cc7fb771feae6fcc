# @package _global_
# A language model with the three most similar stored pairs in its prompt, and no neighbours' votes.
defaults:
  - override /retrieval: subset
  - override /search: beam
  - override /perturbation: none
method: few_shot
examples: 3
knn:
  enabled: false

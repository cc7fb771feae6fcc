# @package _global_
defaults:
  - override /model: wmt19_de_en
  - override /domain: deen_koran
  - override /index: ivfpq
experiment: deen_koran
knn: # as in the public kNN-MT toolkits
  k: 64
  weight: 0.8
  temperature: 100
index:
  lists: 4096
  train_keys: 1_000_000
sweep: # as in the paper, which takes these from Khandelwal et al. (2021)
  fixed: [knn.k, knn.weight, knn.temperature]

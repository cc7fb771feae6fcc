# @package _global_
defaults:
  - override /model: wmt19_de_en
  - override /domain: deen_wmt19
  - override /index: ivfpq
experiment: deen_wmt19
knn: # untuned: run +sweep=knn
  k: 64
  weight: 0.2
  temperature: 10
index:
  lists: 65536
  train_keys: 5_000_000
runtime:
  chunk_pairs: 100_000
  chunk_keys: 500_000
sweep: # a general domain
  uniquify: true

# @package _global_
defaults:
  - override /model: wmt22_ja_en
  - override /domain: jaen_wmt22
  - override /index: ivfpq
experiment: jaen_wmt22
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

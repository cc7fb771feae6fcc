# @package _global_
defaults:
  - override /model: jparacrawl_ja_en
  - override /domain: jaen_kftt
  - override /index: ivfpq
experiment: jaen_kftt
knn: # untuned: run +sweep=knn
  k: 64
  weight: 0.5
  temperature: 10
index:
  lists: 4096
  train_keys: 1_000_000
sweep: # the paper's k for a domain
  fixed: [knn.k]

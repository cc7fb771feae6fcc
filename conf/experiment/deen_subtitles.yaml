# @package _global_
defaults:
  - override /model: wmt19_de_en
  - override /domain: deen_subtitles
  - override /index: ivfpq
experiment: deen_subtitles
knn: # untuned: run +sweep=knn
  k: 64
  weight: 0.5
  temperature: 10
index:
  lists: 4096
  train_keys: 1_000_000
sweep: # the paper's k for a domain
  fixed: [knn.k]

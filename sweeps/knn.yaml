# @package _global_
# Tunes plain kNN-MT. The winner holds for every kNN method.
# The paper's temperatures suit fairseq's keys. Under knn.temperature=auto, they follow the keys' distances instead.
sweep:
  name: knn
  grids:
    - >-
      method=knn knn.k=16,32,64,128 knn.weight=0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9
      knn.temperature=${if_auto:${knn.temperature},'0.3xauto,auto,3xauto','10,100,1000'}
  rule: best_bleu_at_1
split: valid
hydra:
  mode: MULTIRUN

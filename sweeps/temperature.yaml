# @package _global_
# Temperature against DP and BLEU.
sweep:
  name: temperature
  grids:
    - method=dbs_knn knn.temperature=0.1,1,10,100,1000
hydra:
  mode: MULTIRUN

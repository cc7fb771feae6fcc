# @package _global_
# BLEU@40 of the four baselines, to set against the main table's MergedBLEU@40.
sweep:
  name: beam40
  grids:
    - method=baseline,dbs,nucleus,knn search.beam=${search.beam},${twice:${search.beam}}
hydra:
  mode: MULTIRUN

# @package _global_
# Tunes the strength of cumulative diverse beam search.
sweep:
  name: dbs_cumulative
  grids:
    - method=dbs_cumulative_knn search.strength=0.02,0.05,0.1,0.2,0.3,0.5,1
  rule: most_diverse
split: valid
hydra:
  mode: MULTIRUN

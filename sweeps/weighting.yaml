# @package _global_
# Tunes the distance weighting of method=recommended.
sweep:
  name: weighting
  grids:
    - method=recommended weighting.reach=0.4,0.6,0.8,1.2 weighting.temperature=0.04,0.07,0.12
  rule: best_bleu_at_1
split: valid
metrics:
  pll: false
  madll: false
  companions: false
hydra:
  mode: MULTIRUN

# @package _global_
# Tunes the distance weighting of method=recommended.
sweep:
  name: weighting
  grids:
    - method=recommended weighting.reach=0.6,0.8,1.0,1.3 weighting.temperature=0.03,0.05,0.08
  rule: best_bleu_at_1
split: valid
hydra:
  mode: MULTIRUN

# @package _global_
# Tunes diverse MBR's penalty.
sweep:
  name: diverse_mbr
  grids:
    - method=diverse_mbr_knn select.diversity=0.1,0.3,0.5,0.7,1,2
  rule: most_diverse
split: valid
hydra:
  mode: MULTIRUN

# @package _global_
# The paper's figure of DP against BLEU@N.
sweep:
  name: tradeoff
  grids:
    - method=dbs,dbs_knn search.strength=1.5,1.6,1.7,1.8,1.9,2
    - method=dbs_knn_randomize search.strength=1.5 perturbation.h=1.5,1.6,1.7,1.8,1.9,2,2.1,2.2,2.3,2.4,2.5
hydra:
  mode: MULTIRUN

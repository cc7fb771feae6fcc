# @package _global_
# Each perturbation's magnitude against DP and BLEU.
sweep:
  name: magnitudes
  grids:
    - method=dbs_knn_static,dbs_knn_adaptive perturbation.h_m=0.025,0.05,0.1,0.2,0.4,0.8
    - method=dbs_knn_randomize perturbation.h=1.1,1.5,2,2.5,3,3.5,4
hydra:
  mode: MULTIRUN

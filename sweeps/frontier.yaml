# @package _global_
# Each method along its diversity setting: DP against BLEU@N, MedBLEU and cost.
sweep:
  name: frontier
  grids:
    - method=knn
    - method=dbs_knn_randomize perturbation.h=2,5
    - method=epsilon_knn search.epsilon=0.02,0.005,0.001
    - method=stochastic_beam_knn search.temperature=0.6,0.9,1.1
    - method=dbs_cumulative_knn search.strength=0.2,0.5,1
    - method=diverse_mbr_knn select.diversity=0.7,1.5
    - method=recommended select.diversity=0.5,1.5
    - method=recommended search.strength=0.05
metrics:
  pll: false
  madll: false
  companions: false
hydra:
  mode: MULTIRUN

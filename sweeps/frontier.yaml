# @package _global_
# Each method along its diversity setting: DP against BLEU@N, MedBLEU and cost.
sweep:
  name: frontier
  grids:
    - method=knn
    - method=dbs_knn_randomize perturbation.h=2,5
    - method=epsilon_knn search.epsilon=0.2,0.06,0.02,0.005
    - method=stochastic_beam_knn search.temperature=0.3,0.6,0.7,0.9
    - method=dbs_cumulative_knn search.strength=0.1,0.2,0.5
    - method=diverse_mbr_knn select.diversity=0.3,0.7
    - method=diverse_mbr_knn select.diversity=0.3 search.epsilon=0.2
    - method=recommended select.diversity=0.5,1.5
    - method=recommended search.strength=0.05
metrics:
  pll: false
  madll: false
  companions: false
hydra:
  mode: MULTIRUN

# @package _global_
# Each method along its diversity setting: DP against BLEU@N, MedBLEU and cost.
sweep:
  name: frontier
  grids:
    - method=knn
    - method=dbs_knn_randomize perturbation.h=1.5,3
    - method=epsilon_knn search.epsilon=0.05,0.02,0.005
    - method=stochastic_beam_knn search.temperature=0.6,0.8,1
    - method=dbs_cumulative_knn search.strength=0.15,0.3,0.6
    - method=diverse_mbr_knn select.diversity=0.5,1
    - method=nucleus_knn_mmr select.diversity=2
    - method=recommended select.diversity=0.5,1.5
    - method=recommended search.strength=0.05
metrics:
  pll: false
  madll: false
  companions: false
hydra:
  mode: MULTIRUN

# @package _global_
# Each method along its diversity setting. All that use the datastore have the retrieval and the guard of `recommended`.
# Add metrics.adequacy=true to draw drift.
defaults:
  - override /retrieval: subset
  - override /weighting: distance
  - override /guard: likelihood
sweep:
  name: frontier
  grids:
    - method=baseline
    - method=dbs search=dbs_cumulative search.strength=0.1,0.25
    - method=knn
    - method=dbs_knn_randomize search.strength=0.5,3
    - method=epsilon_knn search.epsilon=0.06,0.015
    - method=stochastic_beam_knn search.temperature=0.6,0.85
    - method=dbs_cumulative_knn search.strength=0.1,0.25
    - method=diverse_mbr_knn select.diversity=0.3,1
    - method=epsilon_knn_spread select.diversity=1.5,2.5,5
    - method=recommended select.diversity=0.5,1.1,2.5
knn:
  k: 8
retrieval:
  pairs: 16
  least_gain: 0.02
  related: 0.45
  least_coverage: 0 # so that the figure shows what an unrelated memory does to each method
weighting:
  reach: 1.0
  most: 0.97
  temperature: 0.05
metrics:
  pll: false
  madll: false
  companions: false
hydra:
  mode: MULTIRUN

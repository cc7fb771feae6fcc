# @package _global_
# Tunes stochastic beam search's temperature.
sweep:
  name: stochastic_beam
  grids:
    - method=stochastic_beam_knn search.temperature=0.3,0.4,0.5,0.6,0.7,0.8,0.9,1
  rule: most_diverse
split: valid
hydra:
  mode: MULTIRUN

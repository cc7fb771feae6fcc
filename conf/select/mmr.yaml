# Maximal marginal relevance: likely candidates that differ from those already kept.
_target_: pipeline.selection.selectors.MaximalMarginalRelevance
enabled: true
terms:
  score: 1.0
grid: [0, 0.75, 1.5, 4, 16]

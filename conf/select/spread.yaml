# Likely candidates that agree with the pool, and on average differ from those already kept.
_target_: pipeline.selection.selectors.MaximalMarginalRelevance
enabled: true
terms: # chosen on validation data
  score: 0.5
  expected_bleu: 1.0
  brevity: 0.6
similarity: mean # which is what DP measures
symmetric: true
keeps_first: false
grid: [0, 1, 2, 4, 16]

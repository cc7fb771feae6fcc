# Likely candidates that agree with the pool, and differ from those already kept.
_target_: pipeline.selection.selectors.MaximalMarginalRelevance
enabled: true
terms: # chosen on validation data
  score: 0.5
  expected_bleu: 1.0
  brevity: 0.6
similarity: max
symmetric: true
keeps_first: false
grid: [0, 0.75, 1.5, 4, 16]

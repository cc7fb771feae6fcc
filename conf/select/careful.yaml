# The candidates that are likeliest to be right, with a preference for real alternatives.
_target_: pipeline.selection.selectors.MaximalMarginalRelevance
enabled: true
diversity: 1.1
terms: # chosen on model-labelled validation candidates of T5-small and T5-base
  score: 0.5
  log_prob: 0.03
  expected_chrf: 1.3
  model_brevity: 1.0
  model_score: 0.4
  near_copy: 0.4
similarity: mean
symmetric: true
keeps_first: false
grid: [0, 0.5, 1.1, 2.5, 16]

# Likely candidates that agree with the pool, and on average differ from those already kept.
_target_: pipeline.selection.spread.Spread
enabled: true

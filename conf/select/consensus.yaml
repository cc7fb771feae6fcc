# Likely candidates that agree with the pool, and differ from those already kept.
_target_: pipeline.selection.consensus.Consensus
enabled: true

adequacy:
  _target_: pipeline.metrics.adequacy.Adequacy

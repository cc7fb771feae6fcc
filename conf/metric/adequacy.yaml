adequacy:
  _target_: pipeline.scoring.neural.Adequacy

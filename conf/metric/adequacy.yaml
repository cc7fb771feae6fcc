adequacy:
  _target_: pipeline.scoring.adequacy.Adequacy

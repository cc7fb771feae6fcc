madll:
  _target_: pipeline.scoring.likelihood.Madll

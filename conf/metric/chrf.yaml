chrf:
  _target_: pipeline.scoring.chrf.Chrf

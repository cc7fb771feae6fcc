chrf:
  _target_: pipeline.scoring.lexical.Chrf

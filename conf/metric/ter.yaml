ter:
  _target_: pipeline.scoring.lexical.Ter

ter:
  _target_: pipeline.scoring.ter.Ter

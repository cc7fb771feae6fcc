ter:
  _target_: pipeline.metrics.ter.Ter

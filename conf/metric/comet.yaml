comet:
  _target_: pipeline.scoring.comet.Comet

comet:
  _target_: pipeline.scoring.neural.Comet

comet_qe:
  _target_: pipeline.scoring.neural.CometQe

pll:
  _target_: pipeline.scoring.neural.Pll

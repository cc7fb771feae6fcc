pll:
  _target_: pipeline.scoring.pll.Pll

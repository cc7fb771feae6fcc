madll:
  _target_: pipeline.scoring.madll.Madll

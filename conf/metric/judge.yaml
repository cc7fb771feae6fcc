judge:
  _target_: pipeline.scoring.judges.JudgeMetric

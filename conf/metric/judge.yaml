judge:
  _target_: pipeline.scoring.judges.metric.JudgeMetric

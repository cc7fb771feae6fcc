judge:
  _target_: pipeline.judges.metric.JudgeMetric

judge:
  _target_: pipeline.selection.quality.ByJudge

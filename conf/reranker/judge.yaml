judge:
  _target_: pipeline.scoring.rerankers.ByJudge

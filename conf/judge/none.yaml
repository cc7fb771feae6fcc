# No judge.
_target_: pipeline.judges.base.NoJudge

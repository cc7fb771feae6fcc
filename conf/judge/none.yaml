# No judge.
_target_: pipeline.scoring.judges.NoJudge

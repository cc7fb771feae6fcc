# The weighted sum of several judges' scores. Add each as +judge.members.NAME.KEY=VALUE.
_target_: pipeline.scoring.judges.CombinedJudge

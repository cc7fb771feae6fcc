# A candidate is nearly as likely as the best.
likelihood:
  _target_: pipeline.selection.checks.LikelihoodCheck
  enabled: true
  margin: 1.0

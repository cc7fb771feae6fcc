# A candidate is nearly as likely as the best.
likelihood:
  _target_: pipeline.selection.checks.LikelihoodCheck

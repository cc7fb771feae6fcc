# Numbers, units and currencies keep their values.
quantities:
  _target_: pipeline.selection.checks.QuantityCheck
  enabled: true

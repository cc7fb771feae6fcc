# A candidate is no copy of the source.
untranslated:
  _target_: pipeline.selection.checks.UntranslatedCheck
  enabled: true

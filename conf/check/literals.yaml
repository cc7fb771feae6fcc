# Placeholders, tags and addresses come through once, inside the sentence.
literals:
  _target_: pipeline.selection.checks.LiteralCheck
  enabled: true

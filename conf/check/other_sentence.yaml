# A candidate is not the stored translation of another sentence.
other_sentence:
  _target_: pipeline.selection.checks.OtherSentenceCheck
  enabled: true

negation:
  _target_: keep_negation.KeepNegation
  target_words: not n't no never cannot unable

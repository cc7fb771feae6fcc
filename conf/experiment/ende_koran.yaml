# @package _global_
# T5-small on the paper's Koran corpus, in the direction that it can translate. It runs on a CPU.
defaults:
  - override /domain: deen_koran
  - override /model: t5_small
experiment: ende_koran
domain:
  name: ende_koran
  source_lang: en
  target_lang: de
  as_published: false
  max_train_ratio: null
  normalize_punctuation: false
  expected_keys: 690_000
tuned: package:demo/tuned.yaml

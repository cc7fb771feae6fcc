# @package _global_
# A real model on the demo's corpus. It downloads T5-small, multilingual BERT for PLL,
# and a small sentence encoder for drift: 1.4 GB in all.
defaults:
  - override /domain: plone
  - override /model: t5_small
experiment: ende_plone
domain:
  name: ende_plone
  source_lang: en
  target_lang: de
  expected_keys: 40000
knn:
  k: 16
metrics:
  pll_model: google-bert/bert-base-multilingual-cased
  adequacy: true
  adequacy_model: sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2

# @package _global_
# A real model on the demo's corpus, untuned. It downloads T5-small, and multilingual BERT (710 MB) for PLL.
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

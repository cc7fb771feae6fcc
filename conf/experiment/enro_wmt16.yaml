# @package _global_
# T5-small alone, from English into Romanian. With +sweep=verify, a check against a published BLEU that needs no GPU.
defaults:
  - override /domain: enro_wmt16
  - override /model: t5_small
  - override /method: baseline
experiment: enro_wmt16
